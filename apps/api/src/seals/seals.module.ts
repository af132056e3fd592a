import { Module } from '@nestjs/common';
import { CustodyModule } from '../custody/custody.module.js';
import { DevicesModule } from '../devices/devices.module.js';
import { KeysModule } from '../keys/keys.module.js';
import { LogsModule } from '../logs/logs.module.js';
import { SealOpener } from './seal-opener.js';
import { SealingKeyMaker } from './sealing-keys.js';
import { SealsController } from './seals.controller.js';
import { SealsService } from './seals.service.js';
import { TermsService } from './terms.service.js';

@Module({
  imports: [CustodyModule, DevicesModule, KeysModule, LogsModule],
  controllers: [SealsController],
  providers: [SealingKeyMaker, SealOpener, SealsService, TermsService],
})
export class SealsModule {}
