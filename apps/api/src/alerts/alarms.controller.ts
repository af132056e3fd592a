import { Controller } from '@nestjs/common';
import { Caller, type Admin } from '../auth/callers.js';
import { Endpoint, Input, type InputOf } from '../http/endpoint.js';
import { AlarmsService } from './alarms.service.js';
import { GuardsService } from './guards.service.js';

@Controller()
export class AlarmsController {
  constructor(
    private readonly alarms: AlarmsService,
    private readonly guards: GuardsService,
  ) {}

  @Endpoint('listAlarms')
  list(@Caller() admin: Admin, @Input() { query }: InputOf<'listAlarms'>) {
    return this.alarms.list(admin, query);
  }

  @Endpoint('acknowledgeAlarm')
  acknowledge(@Caller() admin: Admin, @Input() { params, query }: InputOf<'acknowledgeAlarm'>) {
    return this.alarms.acknowledge(admin, params.alarmId, query.notices !== undefined);
  }

  @Endpoint('getAlarmRules')
  rules(@Caller() admin: Admin) {
    return this.alarms.rules(admin);
  }

  @Endpoint('setAlarmRules')
  setRules(@Caller() admin: Admin, @Input() { body }: InputOf<'setAlarmRules'>) {
    return this.alarms.setRules(admin, body);
  }

  @Endpoint('readmitDevice')
  readmit(@Caller() admin: Admin, @Input() { params }: InputOf<'readmitDevice'>) {
    return this.alarms.readmit(admin, params.deviceId);
  }

  @Endpoint('readmitAfterGap')
  readmitAfterGap(@Caller() admin: Admin, @Input() { body }: InputOf<'readmitAfterGap'>) {
    return this.alarms.readmitAfterGap(admin, body.acceptMissingRevocations);
  }

  @Endpoint('getDeviceNetworks')
  networks(@Caller() admin: Admin, @Input() { params }: InputOf<'getDeviceNetworks'>) {
    return this.guards.networks(admin, params.deviceId);
  }

  @Endpoint('setDeviceNetworks')
  setNetworks(@Caller() admin: Admin, @Input() { params, body }: InputOf<'setDeviceNetworks'>) {
    return this.guards.setNetworks(admin, params.deviceId, body.networks);
  }

  @Endpoint('listDecoys')
  decoys(@Caller() admin: Admin, @Input() { query }: InputOf<'listDecoys'>) {
    return this.guards.decoys(admin, query);
  }

  @Endpoint('addDecoy')
  addDecoy(@Caller() admin: Admin, @Input() { params }: InputOf<'addDecoy'>) {
    return this.guards.setDecoy(admin, params, true);
  }

  @Endpoint('removeDecoy')
  removeDecoy(@Caller() admin: Admin, @Input() { params }: InputOf<'removeDecoy'>) {
    return this.guards.setDecoy(admin, params, false);
  }
}
