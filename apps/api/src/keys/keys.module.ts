import { Module } from '@nestjs/common';
import { CustodyModule } from '../custody/custody.module.js';
import { DevicesModule } from '../devices/devices.module.js';
import { LogsModule } from '../logs/logs.module.js';
import { ChannelsService } from './channels.service.js';
import { GapEndsService } from './gap-ends.service.js';
import { KeyStore } from './key-store.js';
import { KeysController } from './keys.controller.js';
import { LeasesService } from './leases.service.js';
import { ReleaseGate } from './release-gate.js';
import { ReleasePool } from './release-pool.js';

@Module({
  imports: [CustodyModule, DevicesModule, LogsModule],
  controllers: [KeysController],
  providers: [KeyStore, ReleasePool, ReleaseGate, ChannelsService, LeasesService, GapEndsService],
  exports: [ReleaseGate, ReleasePool],
})
export class KeysModule {}
