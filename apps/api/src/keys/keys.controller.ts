import { Controller } from '@nestjs/common';
import { Caller, type ChannelCaller, type DeviceCaller } from '../auth/callers.js';
import { Endpoint, Input, type InputOf } from '../http/endpoint.js';
import { ChannelsService } from './channels.service.js';
import { GapEndsService } from './gap-ends.service.js';
import { LeasesService } from './leases.service.js';

@Controller()
export class KeysController {
  constructor(
    private readonly channels: ChannelsService,
    private readonly leases: LeasesService,
    private readonly gapEnds: GapEndsService,
  ) {}

  @Endpoint('openChannel')
  openChannel(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'openChannel'>) {
    return this.channels.open(device, body);
  }

  @Endpoint('releaseKeys')
  release(@Caller() channel: ChannelCaller, @Input() { body }: InputOf<'releaseKeys'>) {
    return this.leases.release(channel, body);
  }

  @Endpoint('confirmErasure')
  confirm(@Caller() channel: ChannelCaller, @Input() { body }: InputOf<'confirmErasure'>) {
    return this.leases.confirm(channel, body);
  }

  @Endpoint('findGap')
  findGap(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'findGap'>) {
    return this.gapEnds.find(device, body);
  }

  @Endpoint('endGap')
  endGap(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'endGap'>) {
    return this.gapEnds.end(device, body);
  }
}
