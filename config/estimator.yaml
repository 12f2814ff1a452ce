# A box with no inputs that watches a chain of three taps, and blames the first link that fails.
# Each tap is set up like studio.yaml, with this box as its peer; taps need not reach each other.
# docs/reference/side-channel.md explains chains.

name: noc
state_dir: /var/lib/vidwatch

peers:                              # replace each key with what `vidwatch keygen` prints there
  studio: {address: "192.0.2.10:7240", key: "k&j%F&oi.UgzKQs6o/%bHOJ*lGc4j-PraRNyWSY="}
  hub: {address: "192.0.2.20:7240", key: "Hf)+U^9Ox6GWKI.I-+B)l&h6X8UVgOG@GCFX*GaV"}
  mast: {address: "192.0.2.30:7240", key: "PcjAOh2jAq4<EHWUb4%Na>Ea<+OB.9A&xYV%hYv0"}

links:
  contribution: {from: studio/program, to: hub/program}
  distribution: {from: hub/program, to: mast/program}

outputs:
  - {serial: /dev/ttyUSB0, protocol: lines}

http: 127.0.0.1:7241
