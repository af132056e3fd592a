import { Module } from '@nestjs/common';
import { CustodyModule } from '../custody/custody.module.js';
import { ReportsModule } from '../reports/reports.module.js';
import { GrantsService } from './grants.service.js';
import { OriginalsService } from './originals.service.js';
import { StaleKeysService } from './stale-keys.service.js';
import { TurnsService } from './turns.service.js';
import { VolumesController } from './volumes.controller.js';
import { VolumesService } from './volumes.service.js';

@Module({
  imports: [CustodyModule, ReportsModule],
  controllers: [VolumesController],
  providers: [VolumesService, GrantsService, TurnsService, StaleKeysService, OriginalsService],
})
export class VolumesModule {}
