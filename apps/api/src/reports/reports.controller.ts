import { Controller, Res, UseInterceptors } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { Caller, type Admin } from '../auth/callers.js';
import { attach } from '../http/download.js';
import { Endpoint, Input, type InputOf } from '../http/endpoint.js';
import { RecordIncidents } from '../revocation-record/record-incidents.js';
import { ReportsService } from './reports.service.js';

@Controller()
@UseInterceptors(RecordIncidents)
export class ReportsController {
  constructor(private readonly reports: ReportsService) {}

  @Endpoint('requestReport')
  request(@Caller() admin: Admin, @Input() { params, body }: InputOf<'requestReport'>) {
    return this.reports.request(admin, params.deviceId, body.lostAt);
  }

  @Endpoint('getReport')
  get(@Caller() admin: Admin, @Input() { params }: InputOf<'getReport'>) {
    return this.reports.get(admin, params.reportId);
  }

  @Endpoint('exportReport')
  async export(
    @Caller() admin: Admin,
    @Input() { params, query }: InputOf<'exportReport'>,
    @Res({ passthrough: true }) reply: FastifyReply,
  ) {
    return attach(reply, await this.reports.export(admin, params.reportId, query.format));
  }
}
