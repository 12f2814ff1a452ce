// QEMU's PC has no GPIO. This gives the kernel's gpio-amdpt driver a page of reserved memory for
// its registers. The lines keep their level when released, as a Pi's do without strict_gpiod.
DefinitionBlock ("", "SSDT", 2, "VIDWAT", "GPIO", 1)
{
    Device (\_SB.GPIO)
    {
        Name (_HID, "AMDF030")
        Name (_CRS, ResourceTemplate () { Memory32Fixed (ReadWrite, 0x20000000, 0x1000) })
    }
}
