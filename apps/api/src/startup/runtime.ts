import type { PreparedDatabase } from '../database/prepare.js';
import { sharedKeyOf } from '@keypad/protocol/node';
import { Peer } from '../names/peer.js';
import type { Settings } from './settings.js';

/** What start-up hands to the application. */
export class Runtime {
  /** The origin in links and redirects. It is set once the port is known. */
  publicUrl = '';
  /** It still answers, and asks load balancers to send it no more. */
  isDraining = false;
  /** It listens before the first tenant is made, but a script that waits for it to be ready expects that tenant's token. */
  hasStarted = false;
  /** The other service, if keys and names are run apart. */
  readonly peer: Peer | undefined;

  constructor(
    readonly settings: Settings,
    readonly database: PreparedDatabase,
    readonly operatorToken: string,
    /** The operator says that the database comes from a backup. */
    readonly wasRestored: boolean,
  ) {
    const { peer, role } = settings;
    this.peer =
      peer &&
      new Peer(peer.url, sharedKeyOf('peer', peer.secret), role === 'names' ? 'key service' : 'name service');
  }
}
