import { z } from 'zod';
import { Attestable, FirstAttestable } from '@keypad/audit-model/schemas';
import { Id, pageOf, PageQuery, text, Time } from '../fields.js';
import type { Route } from '../route.js';
import { Device, DeviceParams } from './devices.js';
import { ReportJob } from './reports.js';

/** The administrator's own entries for a breach report. Keypad draws no conclusion from them. */
export const ASSESSMENT_FIELDS = {
  gdpr: {
    title: 'GDPR Article 33(3)',
    fields: {
      nature: 'Nature of the breach',
      subjectCategories: 'Categories of people concerned',
      subjectCount: 'Approximate number of people',
      recordCategories: 'Categories of records concerned',
      recordCount: 'Approximate number of records',
      contact: 'Data protection officer or other contact',
      consequences: 'Likely consequences',
      measures: 'Measures taken or proposed',
    },
  },
  hipaa: {
    title: 'HIPAA 45 CFR 164.402: the four factors',
    fields: {
      information:
        'Nature and extent of the health information, with its identifiers and the likelihood of re-identification',
      recipient: 'The unauthorised person who used or received it',
      acquired: 'Whether it was actually acquired or viewed',
      mitigation: 'The extent to which the risk has been mitigated',
    },
  },
} as const;

const fieldNames = Object.keys({ ...ASSESSMENT_FIELDS.gdpr.fields, ...ASSESSMENT_FIELDS.hipaa.fields });
type AssessmentField =
  keyof typeof ASSESSMENT_FIELDS.gdpr.fields | keyof typeof ASSESSMENT_FIELDS.hipaa.fields;

export const Assessment = z.partialRecord(z.enum(fieldNames as AssessmentField[]), text(10_000));
export type Assessment = z.infer<typeof Assessment>;

const HOUR_MS = 3_600_000;

/** GDPR Article 33(1) gives 72 hours, and HIPAA 45 CFR 164.404(b) 60 days, from the time of awareness. */
export function deadlinesFrom(awareAt: string): { gdpr: string; hipaa: string } {
  const after = (hours: number) => new Date(Date.parse(awareAt) + hours * HOUR_MS).toISOString();
  return { gdpr: after(72), hipaa: after(60 * 24) };
}

export const IncidentOutcome = z.enum(['recovered', 'replaced', 'closed']);
export type IncidentOutcome = z.infer<typeof IncidentOutcome>;

export const Incident = z.object({
  incidentId: Id,
  deviceId: Id,
  deviceName: z.string(),
  owner: z.string().nullable(),
  reportedBy: z.string(),
  lostAt: Time.nullable().describe(
    'Null until someone says when the owner last had the device; there is no report before then',
  ),
  noticedAt: Time.describe('When the loss was reported; the revocation unless it is changed'),
  awareAt: Time.describe('When the organisation became aware of it; the notice unless it is changed'),
  revokedAt: Time,
  outcome: IncidentOutcome.nullable().describe('Null while it is open'),
  endedAt: Time.nullable(),
  replacementDeviceId: Id.nullable(),
  report: ReportJob.nullable().describe('The latest'),
});
export type Incident = z.infer<typeof Incident>;

export const IncidentDetail = Incident.extend({
  safeCompanions: z.array(Id).describe('Companions that someone has said are with their owner'),
  assessment: Assessment,
  deadlines: z.object({ gdpr: Time, hipaa: Time }),
  reports: z.array(ReportJob).describe('The latest 50, newest first'),
});
export type IncidentDetail = z.infer<typeof IncidentDetail>;

const AskedDevice = Device.pick({ deviceId: true, name: true, owner: true, state: true }).extend({
  isCompanion: z.boolean(),
  answeredAt: Time.nullable().describe('Null while no answer about it stands'),
  answeredBy: z.string().nullable(),
});

/** What only people can say about a loss. Each list has at most 1,000 devices, the unanswered ones first. */
export const IncidentQuestions = z.object({
  holders: z
    .array(AskedDevice)
    .describe(
      'Other devices and companions of the same volumes. Did it stay with its owner? The answer is vouched',
    ),
  sameMachine: z
    .array(AskedDevice)
    .describe("Other enrollments that report the lost device's machine. Revoke it, or answer other-machine"),
  attested: z.array(z.object({ code: FirstAttestable, answeredAt: Time, answeredBy: z.string() })),
  alsoAttested: z
    .array(z.object({ code: z.string(), answeredAt: Time, answeredBy: z.string() }))
    .optional()
    .describe('The same for writing-offline, and for any caveat of a later release'),
});
export type IncidentQuestions = z.infer<typeof IncidentQuestions>;

const IncidentAnswer = z
  .strictObject({
    answer: z.enum(['vouched', 'other-machine', ...Attestable.options]),
    deviceIds: z
      .array(Id)
      .min(1)
      .max(1000)
      .optional()
      .describe(
        'For vouched and other-machine. Giving other-machine with none means all that are still open',
      ),
    withdraw: z.boolean().default(false),
  })
  .refine(
    ({ answer, deviceIds, withdraw }) =>
      answer === 'other-machine'
        ? deviceIds || !withdraw
        : (answer === 'vouched') === (deviceIds !== undefined),
    'Name the devices to vouch for or to withdraw an answer about, and none for a caveat',
  );

/** What a report says beside the evidence, as it stood when the report was asked for. */
export interface ReportContext {
  tenantName: string;
  requestedBy: string;
  device: { serial: string | null; owner: string | null };
  /** Null for a report on a device that was not reported lost. */
  incident: Pick<
    IncidentDetail,
    'incidentId' | 'reportedBy' | 'noticedAt' | 'awareAt' | 'revokedAt' | 'outcome' | 'assessment'
  > | null;
}

const IncidentParams = z.object({ incidentId: Id });

export const incidentRoutes = {
  listIncidents: {
    method: 'GET',
    path: '/v1/incidents',
    summary: 'List incidents, newest first',
    access: 'reports:read',
    query: PageQuery.extend({ state: z.enum(['open', 'ended']).optional(), deviceId: Id.optional() }),
    response: pageOf(Incident),
  },
  getIncident: {
    method: 'GET',
    path: '/v1/incidents/:incidentId',
    summary: 'Read an incident',
    access: 'reports:read',
    params: IncidentParams,
    response: IncidentDetail,
  },
  updateIncident: {
    method: 'PATCH',
    path: '/v1/incidents/:incidentId',
    summary:
      'Change an incident, and start a new report if it has a time of loss; with no changes it only does the latter. A change of words alone keeps the evidence and the verdict',
    access: 'reports:write',
    params: IncidentParams,
    body: z
      .strictObject({
        lostAt: Time,
        noticedAt: Time,
        safeCompanions: z.array(Id).max(100).describe('With devices:revoke, this also vouches for them'),
        awareAt: Time,
        assessment: Assessment.describe('Merged into the earlier entries'),
      })
      .partial(),
    response: IncidentDetail,
  },
  getIncidentQuestions: {
    method: 'GET',
    path: '/v1/incidents/:incidentId/questions',
    summary: 'Read what an incident asks of people, and the answers that stand',
    access: 'reports:read',
    params: IncidentParams,
    response: IncidentQuestions,
  },
  answerIncident: {
    method: 'POST',
    path: '/v1/incidents/:incidentId/answers',
    summary: 'Put an answer on the record or withdraw it, and start a new report if that changes anything',
    access: 'devices:revoke',
    params: IncidentParams,
    body: IncidentAnswer,
    response: IncidentQuestions,
  },
  listOtherEnrollments: {
    method: 'GET',
    path: '/v1/devices/:deviceId/other-enrollments',
    summary: "List the other enrollments of a revoked device's machine that are not yet revoked or explained",
    access: 'devices:revoke',
    params: DeviceParams,
    response: z.object({ items: z.array(Device) }),
  },
  replaceDevice: {
    method: 'POST',
    path: '/v1/incidents/:incidentId/replacement',
    summary: "Grant the lost device's volumes to another, while it stays revoked",
    access: 'grants:write',
    params: IncidentParams,
    body: z.strictObject({ deviceId: Id }),
    response: IncidentDetail,
  },
  endIncident: {
    method: 'POST',
    path: '/v1/incidents/:incidentId/end',
    summary:
      'End an incident. recovered restores the device; replaced can grant its volumes to another; closed leaves it revoked',
    access: 'devices:revoke',
    params: IncidentParams,
    body: z
      .strictObject({ outcome: IncidentOutcome, replacementDeviceId: Id.optional() })
      .refine(
        (body) => body.outcome === 'replaced' || !body.replacementDeviceId,
        'Only the outcome replaced takes a replacement device',
      ),
    response: IncidentDetail,
  },
} as const satisfies Record<string, Route>;
