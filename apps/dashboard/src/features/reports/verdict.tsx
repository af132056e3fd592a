import { headline, type VerdictKind } from '@keypad/audit-model/schemas';
import type { ReportJob } from '@keypad/protocol';
import { VERDICTS } from '@/lib/words';
import { Badge } from '@/ui/text';

export interface Conclusion {
  /** Missing until a report is finished. */
  kind?: VerdictKind;
  text: string;
}

/** What a list can say of a report without reading it. */
export function conclusionOf(report: ReportJob | null): Conclusion {
  if (!report) return { text: 'The time of loss is needed' };
  const { state, verdict, verdictKind, exposed } = report;
  if (verdict === null) return { text: state === 'failed' ? 'The report failed' : 'Building the report…' };
  if (verdictKind) return { kind: verdictKind, text: verdict };
  // An earlier release made it and looked for no caveat, so its "None was exposed" is not repeated.
  if (exposed) return { kind: 'exposed', text: verdict };
  const kind = 'inconclusive';
  return { kind, text: headline({ kind, exposedFiles: 0, totalFiles: 0, caveats: [] }) };
}

export const VerdictBadge = ({ kind }: Pick<Conclusion, 'kind'>) => kind && <Badge {...VERDICTS[kind]} />;
