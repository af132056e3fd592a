import { shownState, type DeviceCover } from '@keypad/protocol';

/** The state, and what it leaves unsaid about a device that has no volume. */
export function stateOf(device: DeviceCover): string {
  const shown = shownState(device);
  if (shown === 'no-volume') return 'active, protects nothing';
  return shown === 'companion' ? 'active, companion' : shown;
}
