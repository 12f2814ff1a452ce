# A site that receives one programme over a main and a reserve path. It needs no sending box.
# Copy this to /etc/vidwatch/box.yaml and run `vidwatch check`. docs/guides/main-and-reserve.md explains it.

name: mast
state_dir: /var/lib/vidwatch

inputs:
  main: {device: /dev/video0}       # `vidwatch devices` lists them
  reserve: {device: /dev/video2}

pairs:
  feed:
    a: main
    b: reserve
    codec: h264                     # or mpeg2; it picks the table for the PSNR estimate
    max_delay_s: 2                  # the most by which either leg may be late
    # shift_b: [4, 0]               # if the reserve is sent through `vidwatch shift`
    # output: {pipe: /var/lib/vidwatch/protected}   # the protected programme, as Y4M

outputs:
  - gpio: 24
    changeover: feed                # energised only to put the reserve leg on air
    hold_s: 10                      # the main leg must be good for so long before it returns
    revert: true                    # false stays on the reserve until that fails
  - {gpio: 17}                      # de-energised on any alarm
  - {serial: /dev/ttyUSB0, protocol: lines}

http: 127.0.0.1:7241
