import { Controller } from '@nestjs/common';
import { Endpoint, Input, type InputOf } from '../http/endpoint.js';
import { Caller, type Admin } from './callers.js';
import { OwnerSessionsService } from './owner-sessions.service.js';

@Controller()
export class OwnerSessionsController {
  constructor(private readonly sessions: OwnerSessionsService) {}

  @Endpoint('getOwnerSessions')
  count(@Caller() admin: Admin, @Input() { params }: InputOf<'getOwnerSessions'>) {
    return this.sessions.count(admin, params.deviceId);
  }

  @Endpoint('endOwnerSessions')
  end(@Caller() admin: Admin, @Input() { params }: InputOf<'endOwnerSessions'>) {
    return this.sessions.end(admin, params.deviceId);
  }
}
