import { BullModule } from '@nestjs/bullmq';
import { Module } from '@nestjs/common';
import { CustodyModule } from '../custody/custody.module.js';
import { Binder } from './binder.js';
import { Certificates } from './certificates.js';
import { ClassesService } from './classes.service.js';
import { DeadKeysService } from './dead-keys.service.js';
import { Destruction } from './destruction.js';
import { HoldsService } from './holds.service.js';
import { OldSealingKeys } from './old-sealing-keys.js';
import { OrdersService } from './orders.service.js';
import { RetentionChanges } from './retention-changes.js';
import { RETENTION_QUEUE, RetentionJobs } from './retention-jobs.js';
import { RetentionController } from './retention.controller.js';

@Module({
  imports: [CustodyModule, BullModule.registerQueue({ name: RETENTION_QUEUE })],
  controllers: [RetentionController],
  providers: [
    Binder,
    Certificates,
    ClassesService,
    DeadKeysService,
    Destruction,
    HoldsService,
    OldSealingKeys,
    OrdersService,
    RetentionChanges,
    RetentionJobs,
  ],
})
export class RetentionModule {}
