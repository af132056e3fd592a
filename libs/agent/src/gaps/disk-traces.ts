import type { Home } from '../home.js';
import { allOriginals } from '../originals-record.js';

const SERVED_WEBDAV = 'served-webdav';

/** A WebDAV client keeps a cache that outlasts any gap in the log, so the device remembers that it had one. */
export function noteWebdav(home: Home): void {
  if (!home.read(SERVED_WEBDAV))
    home.write(SERVED_WEBDAV, Buffer.from('This device has served files over WebDAV.\n'));
}

/** The plaintext that this device's disk may hold. It is said again after a gap, which may have forgotten it. */
export const tracesOnDisk = (home: Home) => ({
  originals: allOriginals(home).map(({ volumeId, fileSystem }) => ({ volumeId, fileSystem })),
  hasServedWebdav: home.read(SERVED_WEBDAV) !== undefined,
});
