import { Injectable, type CallHandler, type ExecutionContext, type NestInterceptor } from '@nestjs/common';
import { mergeMap, type Observable } from 'rxjs';
import type { Admin, AuthenticatedRequest } from '../auth/callers.js';
import { RevocationRecord } from './revocation-record.js';

/** For controllers that change incidents. It holds a reply back until the change is in the record too. */
@Injectable()
export class RecordIncidents implements NestInterceptor {
  constructor(private readonly record: RevocationRecord) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const { method, caller } = context.switchToHttp().getRequest<AuthenticatedRequest>();
    if (method === 'GET') return next.handle();
    return next.handle().pipe(
      mergeMap(async (reply: unknown) => {
        await this.record.save((caller as Admin).tenantId);
        return reply;
      }),
    );
  }
}
