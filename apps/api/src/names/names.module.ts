import { Logger, Module, type DynamicModule } from '@nestjs/common';
import type { Runtime } from '../startup/runtime.js';
import { Drafts } from './drafts.js';
import { KeyGenerator } from './key-generator.js';
import { NAME_STORE_CALLS, NameStore, type VolumeAddress } from './name-store.js';
import { NamesController } from './names.controller.js';
import { NamesService } from './names.service.js';
import { OwnNameStore } from './own-name-store.js';
import type { Peer, PeerHandlers } from './peer.js';
import { OwnStanding, Standing, type Asker } from './standing.js';

const eachCall = (handler: (call: keyof NameStore) => (input: never) => Promise<unknown>): PeerHandlers =>
  Object.fromEntries(NAME_STORE_CALLS.map((call) => [call, handler(call)]));

const remoteStore = (peer: Peer) => eachCall((call) => (input) => peer.call(call, input));

/** What a name service that is run apart answers. Its operator sees each time that names leave. */
export function storeHandlers(store: NameStore): PeerHandlers {
  const logger = new Logger('Disclosure');
  return eachCall((call) => (input) => {
    const { tenantId, volumeId } = input as VolumeAddress;
    if (call === 'entries' || call === 'filesAt')
      logger.log(
        `The key service asked for ${call === 'entries' ? 'names' : 'the files at a path'} of the volume ${volumeId} of the tenant ${tenantId}`,
      );
    if (call === 'pathsOf')
      logger.log(`The key service asked for the paths of folders on journeys of the tenant ${tenantId}`);
    return store[call](input);
  });
}

@Module({})
export class NamesModule {
  /** With a peer, this process is one of the two services, and reaches the other through it. */
  static with({ peer, settings: { role } }: Runtime): DynamicModule {
    const shared = { module: NamesModule, global: true, exports: [NameStore, Standing] };
    const ownStanding = { provide: Standing, useClass: OwnStanding };
    if (peer && role !== 'names')
      return { ...shared, providers: [ownStanding, { provide: NameStore, useValue: remoteStore(peer) }] };
    const standing = peer
      ? { provide: Standing, useValue: { of: (asker: Asker) => peer.call('standing', asker) } }
      : ownStanding;
    return {
      ...shared,
      controllers: [NamesController],
      providers: [
        NamesService,
        KeyGenerator,
        Drafts,
        standing,
        { provide: NameStore, useClass: OwnNameStore },
      ],
    };
  }
}
