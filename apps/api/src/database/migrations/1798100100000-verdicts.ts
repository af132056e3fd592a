import type { MigrationInterface, QueryRunner } from 'typeorm';
import { isolateTenants } from './guards.js';

const VERDICTS = `
-- What administrators have put on record about a loss. Withdrawing an answer deletes it; the admin log keeps both steps.
CREATE TABLE incident_answers (
  tenant_id uuid NOT NULL,
  incident_id uuid NOT NULL REFERENCES incidents,
  answer text NOT NULL, -- vouched, other-machine, or the code of a caveat that is attested
  device_id uuid NOT NULL, -- the device that it is about
  answered_at timestamptz NOT NULL,
  answered_by text NOT NULL,
  tied_device_ids uuid[] NOT NULL, -- the devices to which the token that gave it was tied
  PRIMARY KEY (tenant_id, incident_id, answer, device_id),
  FOREIGN KEY (tenant_id, device_id) REFERENCES devices
);
CREATE INDEX answers_by_device ON incident_answers (tenant_id, device_id);

-- Every machine that a device has said it runs on.
CREATE TABLE device_machines (
  tenant_id uuid NOT NULL,
  device_id uuid NOT NULL,
  machine text NOT NULL, -- as a JSON string, because a device's own text may hold what PostgreSQL cannot
  first_at timestamptz NOT NULL,
  PRIMARY KEY (tenant_id, device_id, machine)
);
CREATE INDEX devices_by_machine ON device_machines (tenant_id, machine);

-- The database notes it, so that a replica of the previous release does so too.
CREATE FUNCTION machine_of(channel json) RETURNS text LANGUAGE sql IMMUTABLE
  RETURN substring(channel::text FROM '"machine":("(?:[^"\\\\]|\\\\.)*")');
CREATE FUNCTION note_machine() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = public, pg_temp AS $$
BEGIN
  INSERT INTO device_machines SELECT NEW.tenant_id, NEW.device_id, machine, NEW.at FROM machine_of(NEW.details) AS machine
    WHERE machine IS NOT NULL ON CONFLICT DO NOTHING;
  RETURN NULL;
END $$;
CREATE TRIGGER note_machine AFTER INSERT ON key_log FOR EACH ROW WHEN (NEW.kind = 'channel') EXECUTE FUNCTION note_machine();
INSERT INTO device_machines SELECT tenant_id, device_id, machine, min(at) FROM key_log, machine_of(details) AS machine
  WHERE kind = 'channel' AND machine IS NOT NULL GROUP BY 1, 2, 3;

CREATE INDEX logged_incidents ON key_log (tenant_id, volume_id, seq) WHERE kind = 'incident';

ALTER TABLE reports ADD verdict_kind text;

-- Pages of an earlier layout lack the other names of a file, and are laid out again when they are next read.
ALTER TABLE report_summaries ADD layout smallint NOT NULL DEFAULT 1;
ALTER TABLE report_files ADD other_paths text[] COLLATE "C";
CREATE INDEX report_files_with_other_paths ON report_files (tenant_id, report_id, list) WHERE other_paths IS NOT NULL;
`;

export class Verdicts1798100100000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    for (const sql of [VERDICTS, ...['incident_answers', 'device_machines'].map(isolateTenants)])
      await runner.query(sql);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would forget who was vouched for'));
  }
}
