import { AGENT_VERSION } from '@keypad/agent';
import { Command } from 'commander';
import { addAlarmCommands } from './commands/admin/alarms.js';
import { addDestinationCommands } from './commands/admin/destinations.js';
import { addProofCommands } from './commands/admin/proof.js';
import { addLoginCommands } from './commands/admin/connection.js';
import { addFleetCommands } from './commands/admin/devices.js';
import { addIncidentCommands } from './commands/admin/incidents.js';
import { addLogCommand } from './commands/admin/log.js';
import { addCustodianCommands } from './commands/admin/custodians.js';
import { addTenantCommands } from './commands/admin/tenants.js';
import { addOrderCommands } from './commands/admin/orders.js';
import { addRetentionCommands } from './commands/admin/retention.js';
import { addPolicyCommands } from './commands/admin/policy.js';
import { addResponseCommands } from './commands/admin/response.js';
import { addRevokeCommands } from './commands/admin/revoke.js';

import { addTokenCommands } from './commands/admin/tokens.js';
import { addUserCommands } from './commands/admin/users.js';
import { addVolumeAdminCommands } from './commands/admin/volumes.js';
import { addWatchCommands } from './commands/admin/watch.js';
import { addDoctorCommand, addProtectCommand, addServiceCommands } from './commands/daily.js';
import { addBackupCommand } from './commands/backup.js';
import { addCompanionAdminCommands } from './commands/admin/companions.js';
import { addCompanionCommands } from './commands/companion.js';
import { addCompletionCommands } from './commands/completion.js';
import { addDeviceCommands } from './commands/device.js';
import { addFileCommands } from './commands/files.js';
import { addFsckCommand } from './commands/fsck.js';
import { addMemberCommands } from './commands/members.js';
import { addOfflineCommand } from './commands/offline.js';
import { addRekeyCommand } from './commands/rekey.js';
import { addServeCommand } from './commands/serve.js';
import { addSleepHookCommands } from './commands/sleep-hook.js';
import { addVerifyCommand } from './commands/verify.js';
import { addVolumeCommands } from './commands/volume.js';
import { addWipeFreeSpaceCommand } from './commands/wipe-free-space.js';
import { EXIT_CODE_HELP } from './failure.js';

const HELP = `
Getting started:
  keypad enroll --server https://keypad.example.com --token TOKEN
  keypad init ~/.documents.keypad
  keypad mount ~/.documents.keypad ~/Protected

Environment:
  KEYPAD_HOME        the folder of this device's state
  KEYPAD_PASSPHRASE  the volume's passphrase; else --passphrase-file, else a prompt

Exit codes:
${EXIT_CODE_HELP}`;

const ADMIN_HELP = `
After a theft:
  keypad admin devices list
  keypad admin revoke DEVICE_ID
  keypad admin report DEVICE_ID --lost-at "2h ago" --out report.csv

Environment:
  KEYPAD_SERVER, KEYPAD_TOKEN  the service and an API token; else what login saved`;

export function createProgram(): Command {
  const program = new Command('keypad')
    .description(
      'An encrypted file system that logs every key release, so that after a theft you know what could have been read.',
    )
    .version(AGENT_VERSION)
    .option('--json', 'print the result as one JSON value')
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('Add --help to see how it is used.')
    .addHelpText('after', HELP)
    .exitOverride();

  addDeviceCommands(program.commandsGroup('This device:'));
  addDoctorCommand(program);
  addSleepHookCommands(program);
  addCompletionCommands(program);
  addVolumeCommands(program.commandsGroup('Volumes:'));
  addOfflineCommand(program);
  addServeCommand(program);
  addProtectCommand(program);
  addWipeFreeSpaceCommand(program);
  addServiceCommands(program);
  addMemberCommands(program);
  addRekeyCommand(program);
  addFsckCommand(program);
  addBackupCommand(program);
  addFileCommands(program.commandsGroup('Files, without a mount:'));
  addCompanionCommands(program.commandsGroup('Companion:'));

  const admin = program
    .commandsGroup('Administration:')
    .command('admin')
    .description('enroll, watch and revoke devices, and get reports');
  admin.addHelpText('after', ADMIN_HELP);
  addFleetCommands(admin.commandsGroup('The fleet:'));
  addVolumeAdminCommands(admin);
  addCompanionAdminCommands(admin);
  addWatchCommands(admin);
  addPolicyCommands(admin);
  addRevokeCommands(admin.commandsGroup('After a loss:'));
  addResponseCommands(admin);
  addIncidentCommands(admin);
  addAlarmCommands(admin.commandsGroup('Alarms and proof:'));
  addDestinationCommands(admin);
  addProofCommands(admin);
  addOrderCommands(admin.commandsGroup('Destroying keys:'));
  addRetentionCommands(admin);
  addCustodianCommands(admin);
  addTenantCommands(admin);
  addTokenCommands(admin.commandsGroup('Access:'));
  addUserCommands(admin);
  addLoginCommands(admin);
  addLogCommand(admin);
  admin.helpCommand(false);
  addVerifyCommand(program);
  return program.helpCommand(false);
}
