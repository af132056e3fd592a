// Runs in the virtual laptop. It is `keypad init` with a passphrase that an emulated processor can check in no time.
import { readFileSync } from 'node:fs';
import { Home, initVolume, Secret } from '@keypad/agent';

const passphrase = async () => Secret.take(readFileSync('passphrase'));
const cost = { passes: 1, memoryKiB: 8 };
const { drive } = await initVolume(Home.from(process.env), process.argv[2], passphrase, { cost });
console.log(JSON.stringify({ isDrive: drive !== undefined }));
