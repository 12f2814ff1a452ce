# The box at the sending end of a link. It sends features to the receiver, which judges the link.
# Copy this to /etc/vidwatch/box.yaml and run `vidwatch check`. docs/reference/configuration.md has every key.

name: studio
share_pictures: true                # the receiver may ask for stills of what was sent
state_dir: /var/lib/vidwatch        # keys, history and the control socket

# Either box may be the one that listens; the other gives its address.
listen: 0.0.0.0:7240

inputs:
  program: {device: /dev/video0, audio: true}    # `vidwatch devices` lists them; or {file: clip.mp4, loop: true}

peers:
  mast:
    key: "UJsvxAXH&BSGY064R<a@JBEliO/QgxXA&bW@0rc6"   # replace with what `vidwatch keygen` prints on mast

outputs:
  - {led: ACT}                      # the green LED of a Raspberry Pi

# side_channel: {kbps: 16}          # for a thin line; by default 128 for SD and 256 for HD
