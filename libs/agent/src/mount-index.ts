export { fuseObstacle } from '@keypad/fuse';
export * from './doctor.js';
export * from './login/login-service.js';
export { mountInBackground } from './mount/daemon.js';
export * from './mount/mounts.js';
export * from './mount/serve.js';
export * from './protect/protect.js';
export { installSleepHook, SLEEP_HOOK, SLEEP_HOOK_FILE, uninstallSleepHook } from './system/sleep-hook.js';
export * from './wipe/wipe-free-space.js';
