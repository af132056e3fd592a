import { Controller } from '@nestjs/common';
import type { ExposedFile, VouchedFile } from '@keypad/audit-model';
import { Caller, type Admin } from '../auth/callers.js';
import { Endpoint, Input, type InputOf } from '../http/endpoint.js';
import { ReportViewsService } from './report-views.service.js';

@Controller()
export class ReportViewsController {
  constructor(private readonly views: ReportViewsService) {}

  @Endpoint('getReportSummary')
  summary(@Caller() admin: Admin, @Input() { params }: InputOf<'getReportSummary'>) {
    return this.views.summary(admin, params.reportId);
  }

  @Endpoint('listExposedFiles')
  exposed(@Caller() admin: Admin, @Input() { params, query }: InputOf<'listExposedFiles'>) {
    return this.views.files<ExposedFile>(admin, params.reportId, 'exposed', query);
  }

  @Endpoint('listUnexposedFiles')
  notExposed(@Caller() admin: Admin, @Input() { params, query }: InputOf<'listUnexposedFiles'>) {
    return this.views.files(admin, params.reportId, 'not-exposed', query);
  }

  @Endpoint('listFilesSinceBoot')
  sinceLastBoot(@Caller() admin: Admin, @Input() { params, query }: InputOf<'listFilesSinceBoot'>) {
    return this.views.files(admin, params.reportId, 'since-last-boot', query);
  }

  @Endpoint('listFilesOverWebdav')
  overWebdav(@Caller() admin: Admin, @Input() { params, query }: InputOf<'listFilesOverWebdav'>) {
    return this.views.files(admin, params.reportId, 'served-over-webdav', query);
  }

  @Endpoint('listFilesToVouched')
  toVouched(@Caller() admin: Admin, @Input() { params, query }: InputOf<'listFilesToVouched'>) {
    return this.views.files<VouchedFile>(admin, params.reportId, 'released-to-vouched', query);
  }

  @Endpoint('listExposedTree')
  tree(@Caller() admin: Admin, @Input() { params, query }: InputOf<'listExposedTree'>) {
    return this.views.tree(admin, params.reportId, query);
  }
}
