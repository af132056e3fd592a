import { Module } from '@nestjs/common';
import { ActivityController } from './activity.controller.js';
import { FileHistoryService } from './file-history.service.js';
import { FleetActivityService } from './fleet-activity.service.js';
import { JourneysService } from './journeys.service.js';

@Module({
  controllers: [ActivityController],
  providers: [FleetActivityService, FileHistoryService, JourneysService],
})
export class ActivityModule {}
