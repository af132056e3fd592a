import { Controller, UseInterceptors } from '@nestjs/common';
import { Caller, type Admin } from '../auth/callers.js';
import { Endpoint, Input, type InputOf } from '../http/endpoint.js';
import { RecordIncidents } from '../revocation-record/record-incidents.js';
import { AnswersService } from './answers.service.js';
import { IncidentsService } from './incidents.service.js';
import { RevocationService } from './revocation.service.js';

@Controller()
@UseInterceptors(RecordIncidents)
export class IncidentsController {
  constructor(
    private readonly answers: AnswersService,
    private readonly incidents: IncidentsService,
    private readonly revocation: RevocationService,
  ) {}

  @Endpoint('revokeDevice')
  revoke(@Caller() admin: Admin, @Input() { params, body }: InputOf<'revokeDevice'>) {
    return this.revocation.revoke(admin, params.deviceId, body);
  }

  @Endpoint('reportOwnDeviceLost')
  revokeOwn(@Caller() admin: Admin, @Input() { params, body }: InputOf<'reportOwnDeviceLost'>) {
    return this.revocation.revokeOwn(admin, params.deviceId, body.lostAt);
  }

  @Endpoint('restoreDevice')
  restore(@Caller() admin: Admin, @Input() { params }: InputOf<'restoreDevice'>) {
    return this.revocation.restore(admin, params.deviceId);
  }

  @Endpoint('retireDevice')
  retire(@Caller() admin: Admin, @Input() { params }: InputOf<'retireDevice'>) {
    return this.revocation.retire(admin, params.deviceId);
  }

  @Endpoint('listIncidents')
  list(@Caller() admin: Admin, @Input() { query }: InputOf<'listIncidents'>) {
    return this.incidents.list(admin, query);
  }

  @Endpoint('getIncident')
  get(@Caller() admin: Admin, @Input() { params }: InputOf<'getIncident'>) {
    return this.incidents.get(admin, params.incidentId);
  }

  @Endpoint('updateIncident')
  update(@Caller() admin: Admin, @Input() { params, body }: InputOf<'updateIncident'>) {
    return this.incidents.update(admin, params.incidentId, body);
  }

  @Endpoint('getIncidentQuestions')
  questions(@Caller() admin: Admin, @Input() { params }: InputOf<'getIncidentQuestions'>) {
    return this.answers.questions(admin, params.incidentId);
  }

  @Endpoint('answerIncident')
  answer(@Caller() admin: Admin, @Input() { params, body }: InputOf<'answerIncident'>) {
    return this.answers.answer(admin, params.incidentId, body);
  }

  @Endpoint('listOtherEnrollments')
  otherEnrollments(@Caller() admin: Admin, @Input() { params }: InputOf<'listOtherEnrollments'>) {
    return this.answers.openEnrollments(admin, params.deviceId);
  }

  @Endpoint('replaceDevice')
  replace(@Caller() admin: Admin, @Input() { params, body }: InputOf<'replaceDevice'>) {
    return this.incidents.replace(admin, params.incidentId, body.deviceId);
  }

  @Endpoint('endIncident')
  end(@Caller() admin: Admin, @Input() { params, body }: InputOf<'endIncident'>) {
    return this.incidents.end(admin, params.incidentId, body);
  }
}
