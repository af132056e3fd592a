import type { MigrationInterface, QueryRunner } from 'typeorm';

/** Other writers take whatever space is freed, so the reserve is given up a part at a time. */
const PARTS = 8;
const PART_BYTES = 512 * 1024;
/** A disk with less free space than this counts as full. */
const MARGIN_BYTES = 1024 * 1024;
/** A stop runs out unless it is renewed, so a replica that dies cannot leave releases stopped. */
const STOP_MS = 10_000;
/** A check takes up all the free space for a moment, so none is made while a revocation may be using a freed part. */
const NO_CHECK_MS = 4000;

const parts = Array.from({ length: PARTS }, (_, index) => `reserve.part_${index + 1}`);
const ALL_PARTS = `unnest('{${parts.join()}}'::regclass[])`;

const RESERVE = `
-- These tables only take up space. Being unlogged, they cost no write-ahead log.
CREATE SCHEMA reserve;
${parts.map((part) => `CREATE UNLOGGED TABLE ${part} (filler integer) WITH (fillfactor = 10, autovacuum_enabled = false);`).join('\n')}

-- Milliseconds since 1970. A sequence is changed in place, so it can be set when no table has room for a row.
CREATE SEQUENCE reserve.releases_stopped_until;

CREATE FUNCTION stop_releases() RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path = public, pg_temp AS $$
  SELECT setval('reserve.releases_stopped_until', (extract(epoch FROM clock_timestamp()) * 1000)::bigint + ${STOP_MS})
$$;

CREATE FUNCTION refuse_while_stopped() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = public, pg_temp AS $$
BEGIN
  IF (SELECT last_value FROM reserve.releases_stopped_until) > date_part('epoch', clock_timestamp()) * 1000 THEN
    RAISE disk_full USING MESSAGE = 'No key is released while there is no room for a revocation';
  END IF;
  RETURN NEW;
END $$;
-- No key leaves without this entry, so the stop holds at once on every replica, of whichever release.
CREATE TRIGGER stop_when_full BEFORE INSERT ON key_log FOR EACH ROW WHEN (NEW.kind = 'release') EXECUTE FUNCTION refuse_while_stopped();

-- Frees one part when it commits. Returns false if none is left.
CREATE FUNCTION spend_reserve() RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = public, pg_temp AS $$
DECLARE
  spent regclass := (SELECT part FROM ${ALL_PARTS} AS part WHERE pg_relation_size(part) > 0 LIMIT 1);
BEGIN
  PERFORM stop_releases();
  IF spent IS NOT NULL THEN EXECUTE format('TRUNCATE %s', spent); END IF;
  RETURN spent IS NOT NULL;
END $$;

-- Fills the reserve, and stops releases if the disk has no room beyond it. Returns whether keys are being released.
CREATE FUNCTION check_room() RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = public, pg_temp SET work_mem = '64kB' AS $$
DECLARE
  stopped_for numeric := (SELECT last_value FROM reserve.releases_stopped_until) - extract(epoch FROM clock_timestamp()) * 1000;
  missing bigint := (SELECT sum(greatest(0, ${PART_BYTES} - pg_relation_size(part))) FROM ${ALL_PARTS} AS part);
  short regclass;
BEGIN
  IF stopped_for > ${STOP_MS - NO_CHECK_MS} THEN RETURN false; END IF;
  BEGIN
    -- SQL cannot ask how much space is free. These rows exceed work_mem, so they go to a temporary file that is removed at once.
    PERFORM count(*) FROM unnest(array_fill(repeat('x', 8192), ARRAY[((missing + ${MARGIN_BYTES}) / 8192)::integer]));
  EXCEPTION WHEN configuration_limit_exceeded THEN
    NULL; -- temp_file_limit says nothing about the disk.
  END;
  FOR short IN SELECT * FROM ${ALL_PARTS} LOOP
    WHILE pg_relation_size(short) < ${PART_BYTES} LOOP
      EXECUTE format('INSERT INTO %s SELECT generate_series(1, 100)', short);
    END LOOP;
  END LOOP;
  RETURN stopped_for <= 0;
EXCEPTION WHEN disk_full THEN
  PERFORM stop_releases();
  RETURN false;
END $$;
`;

export class DiskReserve1798100300001 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(RESERVE);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('Undoing this migration would let keys leave while revocations fail'));
  }
}
