# docs/container.md says how to use this.
services:
  sstvd:
    image: sstvd
    restart: unless-stopped
    init: true
    # Time to save the picture in progress.
    stop_grace_period: 90s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: [/tmp]
    volumes:
      - ./station:/station
      # The whole bus, as a dongle gets a new number whenever it is plugged in or reset.
      - /dev/bus/usb:/dev/bus/usb
    device_cgroup_rules: ["c 189:* rw"]
    # The number that `getent group plugdev` prints on this computer.
    group_add: ["46"]
    # Remove "127.0.0.1:" to open the page to the home network.
    ports: ["127.0.0.1:8437:8437"]
