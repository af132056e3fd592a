export { fuseObstacle } from '@keypad/fuse';
export * from './doctor.js';
export * from './login/login-service.js';
export { mountInBackground } from './mount/daemon.js';
export * from './mount/mounts.js';
export * from './mount/serve.js';
export * from './protect/protect.js';
export * from './wipe/wipe-free-space.js';
