import { Module } from '@nestjs/common';
import { ReportsModule } from '../reports/reports.module.js';
import { AnswersService } from './answers.service.js';
import { IncidentsController } from './incidents.controller.js';
import { IncidentsService } from './incidents.service.js';
import { RevocationService } from './revocation.service.js';

@Module({
  imports: [ReportsModule],
  controllers: [IncidentsController],
  providers: [AnswersService, IncidentsService, RevocationService],
})
export class IncidentsModule {}
