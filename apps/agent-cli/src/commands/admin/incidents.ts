import {
  Attestable,
  ATTESTATIONS,
  attestationsIn,
  verdictOf as verdictIn,
} from '@keypad/audit-model/schemas';
import {
  IncidentOutcome,
  type ApiClient,
  type Incident,
  type IncidentDetail,
  type IncidentQuestions,
} from '@keypad/protocol';
import { Argument, type Command } from 'commander';
import { UsageError } from '../../failure.js';
import { print } from '../../output/print.js';
import { caveatLines } from '../../output/report-summary.js';
import { localTime, printable, table } from '../../output/text.js';
import { allPages, collectDeviceIds, connection, idOf, parseDeviceId } from './connection.js';
import { LOST_AT_HELP, readTime } from './response.js';

const parseIncidentId = idOf('incident', 'keypad admin incidents list');

function verdictOf({ report }: Incident): string {
  if (!report) return 'The time of loss is needed';
  if (report.verdict === null) return `The report is ${report.state}`;
  if (report.verdictKind) return `${report.verdictKind}: ${report.verdict}`;
  // An earlier release made it, and looked for no caveat.
  return report.exposed ? `exposed: ${report.verdict}` : 'inconclusive: Ask for a new report';
}

export const incidentTable = (incidents: Incident[]): string =>
  table<Incident>(
    {
      'INCIDENT ID': (incident) => incident.incidentId,
      DEVICE: (incident) => incident.deviceName,
      REVOKED: (incident) => localTime(incident.revokedAt),
      STATE: (incident) => incident.outcome ?? 'open',
      VERDICT: verdictOf,
    },
    incidents,
  );

function describe(incident: IncidentDetail): string {
  const lines = {
    Device: `${incident.deviceName} (${incident.deviceId})`,
    State: incident.outcome ?? 'open',
    Verdict: verdictOf(incident),
    Lost: localTime(incident.lostAt) ?? 'not given',
    Noticed: localTime(incident.noticedAt),
    Revoked: localTime(incident.revokedAt),
    Aware: localTime(incident.awareAt),
    '72 hours on': localTime(incident.deadlines.gdpr),
    '60 days on': localTime(incident.deadlines.hipaa),
  };
  return Object.entries(lines)
    .map(([label, value]) => printable(label.padEnd(13) + String(value)))
    .join('\n');
}

function describeQuestions({ holders, sameMachine, ...answers }: IncidentQuestions): string[] {
  const section = (title: string, answer: string, devices: IncidentQuestions['holders']) => {
    const columns: Parameters<typeof table<(typeof devices)[number]>>[0] = {
      'DEVICE ID': (device) => device.deviceId,
      NAME: (device) => device.name + (device.isCompanion ? ' (companion)' : ''),
      OWNER: (device) => device.owner,
      STATE: (device) => device.state,
      ANSWER: (device) => (device.answeredBy === null ? 'none' : `${answer}, says ${device.answeredBy}`),
    };
    return devices.length > 0 ? [`${title}\n${table(columns, devices)}`] : [];
  };
  return [
    ...section(
      'Did these stay with their owners? Say so with: keypad admin incidents vouch',
      'vouched',
      holders,
    ),
    ...section(
      'These report the same machine. Revoke them, or use: keypad admin incidents other-machine',
      'another machine',
      sameMachine,
    ),
    ...attestationsIn(answers).map(({ statement, answeredBy }) =>
      printable(`On record from ${answeredBy}: ${statement}.`),
    ),
  ];
}

async function caveatsOf(api: ApiClient, { report }: Incident): Promise<string[]> {
  if (report?.state !== 'finished') return [];
  return caveatLines(verdictIn(await api.getReportSummary({ params: report })));
}

type AnswerBody = Parameters<ApiClient['answerIncident']>[0]['body'];

async function answer(command: Command, incidentId: string, body: AnswerBody): Promise<void> {
  const questions = await connection().api.answerIncident({ params: { incidentId }, body });
  print(command, questions, () =>
    [
      `${body.withdraw ? 'Withdrawn' : 'Recorded'}. See the verdict with: keypad admin incidents show ${incidentId}`,
      ...describeQuestions(questions),
    ].join('\n\n'),
  );
}

export function addIncidentCommands(admin: Command): void {
  const incidents = admin.command('incidents').description('follow up on revoked devices');
  const onIncident = (name: string, description: string) =>
    incidents
      .command(name)
      .description(description)
      .argument('<incident-id>', 'from the list', parseIncidentId);

  incidents
    .command('list')
    .description('list open incidents')
    .option('--all', 'list ended ones too')
    .action(async ({ all }: { all?: true }, command: Command) => {
      const { api } = connection();
      const found = await allPages((page) =>
        api.listIncidents({ query: { ...page, state: all ? undefined : 'open' } }),
      );
      print(command, found, () => (found.length > 0 ? incidentTable(found) : 'No incidents.'));
    });

  onIncident('show', 'show an incident with its deadlines, caveats and questions').action(
    async (incidentId: string, _: unknown, command: Command) => {
      const { api } = connection();
      const incident = await api.getIncident({ params: { incidentId } });
      const questions = await api.getIncidentQuestions({ params: { incidentId } });
      const caveats = (await caveatsOf(api, incident)).join('\n');
      print(command, { ...incident, questions }, () =>
        [describe(incident), caveats, ...describeQuestions(questions)].filter(Boolean).join('\n\n'),
      );
    },
  );

  const onAnswer = (name: string, description: string) =>
    onIncident(name, description).option('--withdraw', 'take that answer back');
  interface Answering {
    withdraw?: true;
    all?: true;
  }

  onAnswer('vouch', 'record that other devices stayed with their owners, so that their keys do not count')
    .argument('<device-id...>', 'laptops or companions', collectDeviceIds)
    .action((incidentId: string, deviceIds: string[], { withdraw }: Answering, command: Command) =>
      answer(command, incidentId, { answer: 'vouched', deviceIds, withdraw }),
    );

  onAnswer(
    'other-machine',
    "record that enrollments which report the lost device's machine are other computers",
  )
    .argument('[device-id...]', 'those enrollments', collectDeviceIds)
    .option('--all', 'all that are not revoked')
    .action((incidentId: string, named: string[], { withdraw, all }: Answering, command: Command) => {
      if (named.length > 0 === (all === true))
        throw new UsageError(
          'Give either device IDs or --all',
          `See them with: keypad admin incidents show ${incidentId}`,
        );
      return answer(command, incidentId, {
        answer: 'other-machine',
        deviceIds: all ? undefined : named,
        withdraw,
      });
    });

  onAnswer('attest', 'settle, on the record, a caveat that no log can settle')
    .addArgument(new Argument('<caveat>', 'its code').choices(Attestable.options))
    .addHelpText(
      'after',
      [
        '',
        'You put on record:',
        ...Object.entries(ATTESTATIONS).map(([code, text]) => `  ${code.padEnd(20)}${text}`),
      ].join('\n'),
    )
    .action((incidentId: string, code: Attestable, { withdraw }: Answering, command: Command) =>
      answer(command, incidentId, { answer: code, withdraw }),
    );

  onIncident('set', "change an incident's times, and build its report again")
    .option('--lost-at <time>', LOST_AT_HELP, (text) => readTime('Time of loss', text))
    .option('--noticed-at <time>', 'when the loss was reported', (text) => readTime('Time of notice', text))
    .option('--aware-at <time>', 'when the organisation became aware; the deadlines count from it', (text) =>
      readTime('Time of awareness', text),
    )
    .action(
      async (
        incidentId: string,
        body: { lostAt?: string; noticedAt?: string; awareAt?: string },
        command: Command,
      ) => {
        const incident = await connection().api.updateIncident({ params: { incidentId }, body });
        print(command, incident, () => describe(incident));
      },
    );

  onIncident('end', 'end an incident; recovered also restores the device')
    .addArgument(new Argument('<outcome>', 'how it ended').choices(IncidentOutcome.options))
    .option(
      '--replacement <device-id>',
      "with replaced: grant the lost device's volumes to this one",
      parseDeviceId,
    )
    .action(
      async (
        incidentId: string,
        outcome: IncidentOutcome,
        { replacement }: { replacement?: string },
        command: Command,
      ) => {
        const incident = await connection().api.endIncident({
          params: { incidentId },
          body: { outcome, replacementDeviceId: replacement },
        });
        print(command, incident, () => describe(incident));
      },
    );
}
