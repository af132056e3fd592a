import { Controller } from '@nestjs/common';
import { Caller, type ChannelCaller, type DeviceCaller } from '../auth/callers.js';
import { Endpoint, Input, type InputOf } from '../http/endpoint.js';
import { SealsService } from './seals.service.js';
import { TermsService } from './terms.service.js';

@Controller()
export class SealsController {
  constructor(
    private readonly terms: TermsService,
    private readonly seals: SealsService,
  ) {}

  @Endpoint('offlineTerms')
  offlineTerms(@Caller() device: DeviceCaller, @Input() { body }: InputOf<'offlineTerms'>) {
    return this.terms.of(device, body);
  }

  @Endpoint('handInSeals')
  handIn(@Caller() channel: ChannelCaller, @Input() { body }: InputOf<'handInSeals'>) {
    return this.seals.handIn(channel, body);
  }
}
