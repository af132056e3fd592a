import { Controller } from '@nestjs/common';
import { Caller, type Admin } from '../auth/callers.js';
import { Endpoint, Input, type InputOf } from '../http/endpoint.js';
import { FileHistoryService } from './file-history.service.js';
import { FleetActivityService } from './fleet-activity.service.js';
import { JourneysService } from './journeys.service.js';

@Controller()
export class ActivityController {
  constructor(
    private readonly fleet: FleetActivityService,
    private readonly history: FileHistoryService,
    private readonly journeys: JourneysService,
  ) {}

  @Endpoint('getOverview')
  overview(@Caller() admin: Admin) {
    return this.fleet.overview(admin);
  }

  @Endpoint('getDeviceActivity')
  deviceActivity(@Caller() admin: Admin, @Input() { params, query }: InputOf<'getDeviceActivity'>) {
    return this.fleet.ofDevice(admin, params.deviceId, query.range);
  }

  @Endpoint('listDeviceEvents')
  deviceEvents(@Caller() admin: Admin, @Input() { params, query }: InputOf<'listDeviceEvents'>) {
    return this.history.ofDevice(admin, params.deviceId, query);
  }

  @Endpoint('listJourneys')
  listJourneys(@Caller() admin: Admin, @Input() { query }: InputOf<'listJourneys'>) {
    return this.journeys.list(admin, query);
  }

  @Endpoint('findFiles')
  findFiles(@Caller() admin: Admin, @Input() { query }: InputOf<'findFiles'>) {
    return this.history.find(admin, query);
  }

  @Endpoint('listFileEvents')
  fileEvents(@Caller() admin: Admin, @Input() { params, query }: InputOf<'listFileEvents'>) {
    return this.history.ofFile(admin, params, query);
  }
}
