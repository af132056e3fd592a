#!/bin/sh
# systemd runs this in the virtual laptop, before and after each sleep.
[ "$1" = post ] || exit 0
# On waking, QEMU's chipset forgets that its power management registers are at port 0x600, and the firmware does not
# tell it again. Without them, the next sleep would return at once.
printf '\001\006\000\000\200' | dd of=/sys/bus/pci/devices/0000:00:1f.0/config bs=1 seek=64 conv=notrunc status=none
echo 'keypad-test: awake' >/dev/console
