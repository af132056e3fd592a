import { Controller } from '@nestjs/common';
import { Caller, type Admin, type ChannelCaller, type DeviceCaller } from '../auth/callers.js';
import { Endpoint, Input, type InputOf } from '../http/endpoint.js';
import { GrantsService } from './grants.service.js';
import { OriginalsService } from './originals.service.js';
import { StaleKeysService } from './stale-keys.service.js';
import { TurnsService } from './turns.service.js';
import { VolumesService } from './volumes.service.js';

@Controller()
export class VolumesController {
  constructor(
    private readonly volumes: VolumesService,
    private readonly grants: GrantsService,
    private readonly turns: TurnsService,
    private readonly staleKeys: StaleKeysService,
    private readonly originals: OriginalsService,
  ) {}

  @Endpoint('listVolumes')
  list(@Caller() admin: Admin, @Input() { query }: InputOf<'listVolumes'>) {
    return this.volumes.list(admin, query);
  }

  @Endpoint('getVolume')
  get(@Caller() admin: Admin, @Input() { params }: InputOf<'getVolume'>) {
    return this.volumes.get(admin, params.volumeId);
  }

  @Endpoint('grantVolume')
  grant(@Caller() admin: Admin, @Input() { params, body }: InputOf<'grantVolume'>) {
    return this.grants.grant(admin, params.volumeId, body);
  }

  @Endpoint('endGrant')
  endGrant(@Caller() admin: Admin, @Input() { params }: InputOf<'endGrant'>) {
    return this.grants.end(admin, params.volumeId, params.deviceId);
  }

  @Endpoint('moveVolume')
  move(@Caller() admin: Admin, @Input() { params, body }: InputOf<'moveVolume'>) {
    return this.grants.move(admin, params.volumeId, body.deviceId);
  }

  @Endpoint('createVolume')
  create(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'createVolume'>) {
    return this.volumes.create(device, body);
  }

  @Endpoint('volumeStatus')
  status(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'volumeStatus'>) {
    return this.volumes.status(device, body.volumeId);
  }

  @Endpoint('claimDriveGrant')
  claimDriveGrant(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'claimDriveGrant'>) {
    return this.volumes.claimDriveGrant(device, body);
  }

  @Endpoint('takeTurn')
  takeTurn(@Caller() channel: ChannelCaller, @Input() { body }: InputOf<'takeTurn'>) {
    return this.turns.take(channel, body);
  }

  @Endpoint('listStaleKeys')
  listStaleKeys(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'listStaleKeys'>) {
    return this.staleKeys.list(device, body.volumeId);
  }

  @Endpoint('listExposedKeys')
  listExposedKeys(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'listExposedKeys'>) {
    return this.staleKeys.listExposed(device, body.volumeId);
  }

  @Endpoint('logOriginals')
  logOriginals(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'logOriginals'>) {
    return this.originals.log(device, body);
  }

  @Endpoint('finishRekey')
  finishRekey(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'finishRekey'>) {
    return this.staleKeys.finishRekey(device, body);
  }
}
