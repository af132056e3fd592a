import { Module } from '@nestjs/common';
import { KeysModule } from '../keys/keys.module.js';
import { ReportsModule } from '../reports/reports.module.js';
import { CompanionsController } from './companions.controller.js';
import { HoardsService } from './hoards.service.js';
import { PairingsService } from './pairings.service.js';
import { SyncService } from './sync.service.js';

@Module({
  imports: [KeysModule, ReportsModule],
  controllers: [CompanionsController],
  providers: [PairingsService, SyncService, HoardsService],
})
export class CompanionsModule {}
