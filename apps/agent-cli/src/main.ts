import { nameProcess, system } from '@keypad/agent';
import { reportFailure } from './failure.js';
import { createProgram } from './program.js';

process.stdout.on('error', (error) => process.exit(reportFailure(error)));

try {
  nameProcess();
  system.keepMemoryPrivate();
  await createProgram().parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error);
}
