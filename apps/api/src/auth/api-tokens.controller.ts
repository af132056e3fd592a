import { Controller } from '@nestjs/common';
import { Endpoint, Input, type InputOf } from '../http/endpoint.js';
import { ApiTokensService } from './api-tokens.service.js';
import { Caller, type Admin } from './callers.js';
import { SavedTokensService } from './saved-tokens.service.js';

@Controller()
export class ApiTokensController {
  constructor(
    private readonly tokens: ApiTokensService,
    private readonly saved: SavedTokensService,
  ) {}

  @Endpoint('createApiToken')
  create(@Caller() admin: Admin, @Input() { body }: InputOf<'createApiToken'>) {
    return this.tokens.create(admin, body);
  }

  @Endpoint('listApiTokens')
  list(@Caller() admin: Admin, @Input() { query }: InputOf<'listApiTokens'>) {
    return this.tokens.list(admin, query);
  }

  @Endpoint('revokeApiToken')
  revoke(@Caller() admin: Admin, @Input() { params }: InputOf<'revokeApiToken'>) {
    return this.tokens.revoke(admin, params.tokenId);
  }

  @Endpoint('saveApiToken')
  save(@Caller() admin: Admin, @Input() { body }: InputOf<'saveApiToken'>) {
    return this.saved.save(admin, body.deviceId);
  }

  @Endpoint('endSavedApiToken')
  endSaved(@Caller() admin: Admin) {
    return this.saved.end(admin);
  }
}
