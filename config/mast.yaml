# The box at the receiving end of a link. It compares what arrives with what was sent.
# Copy this to /etc/vidwatch/box.yaml and run `vidwatch check`. docs/reference/configuration.md has every key.

name: mast
state_dir: /var/lib/vidwatch        # keys, history and the control socket

inputs:
  program:
    device: /dev/video0             # `vidwatch devices` lists them
    audio: true                     # its sound too; set this at both ends

peers:
  studio:
    address: "192.0.2.10:7240"      # `vidwatch try-peer studio` says why, if it cannot be reached
    key: "S9Sp9*IMYU.Q)YA4FAxg+3W1HY%yw(Osr@-rQ2kT"   # replace with what `vidwatch keygen` prints on studio

links:
  main:
    from: studio/program            # PEER/INPUT
    to: program
    max_delay_s: 15                 # the longest that the video may take
    quality: {min_psnr_db: 27, max_vqm: 0.8}

outputs:
  - {serial: /dev/ttyUSB0, protocol: lines}
  - {gpio: 17}                      # a relay, energised while all is well
  - {led: ACT}

http: 127.0.0.1:7241                # the status page, /status.json and /metrics
