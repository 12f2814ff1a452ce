name: guest
state_dir: /var/lib/vidwatch
inputs:
  program: {device: /dev/video1, mode: 320x180p10}
outputs:
  - {serial: /dev/ttyS1, protocol: lines}
  - {serial: /dev/ttyS1, protocol: dtr}
  - {serial: /dev/ttyS1, protocol: rts}
  - {gpio: 3, chip: "AMDF030:00"}
  - {led: "input0::scrolllock"}
http: 127.0.0.1:7241
