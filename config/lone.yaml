# A box with no peer. It has no reference, so a fault becomes an alarm after a hold-off of 10 s.
# Copy this to /etc/vidwatch/box.yaml and run `vidwatch check`. docs/reference/configuration.md has every key.

name: off-air
state_dir: /var/lib/vidwatch

inputs:
  program:
    device: /dev/video0
    detect:
      masks:                        # a clock that keeps ticking over a frozen picture
        - {left: 0.8, bottom: 0.15}

alarms:
  freeze: {raise_after_s: 20}       # this channel shows long stills
  expected:                         # black or a caption at night is no fault
    - {from: "01:00", to: "05:30"}

outputs:
  - {serial: /dev/ttyUSB0, protocol: dtr}   # a contact, asserted while all is well
  - {led: ACT}
