import { Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { AccessGuard } from './access.guard.js';
import { AgentAuthenticator } from './agent-authenticator.js';

import { ApiTokensController } from './api-tokens.controller.js';
import { ApiTokensService } from './api-tokens.service.js';
import { Cookies } from './cookies.js';
import { OwnerSessionsController } from './owner-sessions.controller.js';
import { OwnerSessionsService } from './owner-sessions.service.js';
import { SavedTokensService } from './saved-tokens.service.js';
import { SessionsService } from './sessions.service.js';
import { ApiTokenStrategy } from './strategies.js';

@Module({
  controllers: [ApiTokensController, OwnerSessionsController],
  providers: [
    ApiTokensService,
    SavedTokensService,
    OwnerSessionsService,
    ApiTokenStrategy,
    AgentAuthenticator,
    SessionsService,
    Cookies,
    AccessGuard,
    { provide: APP_GUARD, useExisting: AccessGuard },
  ],
  exports: [SessionsService, Cookies],
})
export class AuthModule {}
