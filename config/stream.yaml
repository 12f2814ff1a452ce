# A box that watches a transport stream, with no capture device.
# docs/guides/watch-a-stream.md explains it.
# `vidwatch devices URL` lists a stream's services, and prints the line for each.

name: mast
state_dir: /var/lib/vidwatch
http: 127.0.0.1:7241                # the status page and metrics

inputs:
  feed:
    stream: "udp://239.1.1.1:5000"  # or rtp://0.0.0.0:5000, or srt://HOST:9000
    service: 4101                   # by number or name; leave it out if there is only one
    interface: eth1

outputs:
  - {serial: /dev/ttyUSB0, protocol: dtr}   # a contact, asserted while all is well
