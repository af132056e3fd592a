import { BullModule } from '@nestjs/bullmq';
import { Module } from '@nestjs/common';
import { NoteKeyWatch } from '../secrets/note-key-watch.js';
import { CheckpointsService } from './checkpoints.service.js';
import { DeviceWitnessService } from './device-witness.service.js';
import { FeedService } from './feed.service.js';
import { KeptCheckpoints } from './kept-checkpoints.js';
import { LogAuditService } from './log-audit.service.js';
import { LOG_QUEUE, LogJobs } from './log-jobs.js';
import { LogSource } from './log-source.js';
import { LogsController } from './logs.controller.js';
import { RestoreWatch } from './restore-watch.js';

@Module({
  imports: [BullModule.registerQueue({ name: LOG_QUEUE })],
  controllers: [LogsController],
  providers: [
    CheckpointsService,
    DeviceWitnessService,
    FeedService,
    KeptCheckpoints,
    LogAuditService,
    LogJobs,
    LogSource,
    NoteKeyWatch,
    RestoreWatch,
  ],
  exports: [CheckpointsService, DeviceWitnessService, RestoreWatch],
})
export class LogsModule {}
