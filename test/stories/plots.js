// Stories that must not be left to chance. Each has what happens before a backup, before its restore, and afterwards.
// A step is its kind, who takes it, and perhaps one choice that would be left to chance.
const [FIRST, SECOND] = ['machine1/user1', 'machine1/user2'];
const [MACHINE, INCIDENT] = ['machine1', `the incident of ${FIRST}`];
const SECOND_MEMBER = ['second enrollment', FIRST, true];

const [MOUNT, WRITE] = [
  ['mount to write', FIRST],
  ['write offline', FIRST],
];
const [THEFT, REVOKE] = [
  ['theft', MACHINE],
  ['revoke', FIRST],
];

export const PLOTS = {
  'a file is being written offline, and the thief says that the mount has exited': [
    [MOUNT, WRITE, THEFT, ['thief says that it exited', FIRST], REVOKE],
  ],
  'a backup is mounted beside a mount that goes on to write': [
    [MOUNT, ['look into a backup', FIRST], WRITE, THEFT, REVOKE],
  ],
  'a last word is held up': [[MOUNT, ['delay a last word', FIRST], WRITE, THEFT, REVOKE]],
  'a mount is locked, used again, and then writes offline': [
    [MOUNT, ['lock', FIRST], ['use the mount', FIRST], WRITE, THEFT, REVOKE],
  ],
  'a mount is locked, and then writes offline unheard': [[MOUNT, ['lock', FIRST], WRITE, THEFT, REVOKE]],
  'a killed mount is followed by one that is unmounted': [
    [MOUNT, WRITE, MOUNT, ['unmount', FIRST], THEFT, REVOKE],
  ],
  'the owner knows that nothing was being written': [
    [MOUNT, THEFT, REVOKE, ['attest that nothing was being written', INCIDENT]],
  ],
  'a seal is handed in without its name': [[MOUNT, WRITE, ['hand in seals', FIRST, false], THEFT, REVOKE]],
  'the thief opens a file that was saved offline': [
    [
      MOUNT,
      WRITE,
      ['close the file', FIRST],
      THEFT,
      ['thief opens seals', FIRST],
      ['thief takes a journey', FIRST],
      REVOKE,
    ],
  ],
  'a laptop sleeps past the end of its journey': [
    [
      MOUNT,
      ['take a journey', FIRST, true],
      ['lose a name', FIRST],
      ['close the lid', FIRST],
      ['outlast a journey', MACHINE],
      THEFT,
      REVOKE,
    ],
  ],
  'a mount is locked, and then served by its companion': [
    [
      ['pair', FIRST],
      MOUNT,
      ['lock', FIRST],
      ['serve', FIRST],
      ['confirm to the companion', FIRST],
      WRITE,
      THEFT,
      REVOKE,
    ],
  ],
  'the restore forgets a mount': [
    [],
    [MOUNT],
    [['end the gap', FIRST], ['use the mount', FIRST], WRITE, THEFT, REVOKE],
  ],
  'a thief takes the companion too, and closes its log': [
    [
      ['pair', FIRST],
      ['theft', MACHINE, true],
      ['thief hoards', 'phone1'],
      ['revoke', FIRST],
      ['thief closes the log', 'phone1'],
    ],
  ],
  'a laptop sleeps with a key that the restore forgets': [
    [],
    [
      ['read', FIRST],
      ['sleep', MACHINE],
    ],
    [
      ['wake', MACHINE],
      ['theft', MACHINE],
      ['revoke', FIRST],
    ],
  ],
  'the restore forgets a revocation': [
    [],
    [
      ['theft', MACHINE],
      ['revoke', FIRST],
    ],
    [],
  ],
  'a stolen laptop comes back, is enrolled anew, and is lost again': [
    [
      ['theft', MACHINE],
      ['thief reads', FIRST],
      ['thief confirms', FIRST],
      ['revoke', FIRST],
      ['return', MACHINE],
      ['enroll anew', INCIDENT],
      ['theft', MACHINE],
      ['revoke', SECOND],
    ],
  ],
  'one of two users is revoked': [
    [
      ['second user', FIRST],
      ['theft', MACHINE],
      ['revoke', FIRST],
    ],
  ],
  'the restore forgets a confirmation': [
    [['read', FIRST]],
    [['lock', FIRST]],
    [
      ['end the gap', FIRST],
      ['theft', MACHINE],
      ['revoke', FIRST],
    ],
  ],
  'the restore forgets the only channel of a second enrollment': [
    [SECOND_MEMBER],
    [['read', SECOND]],
    [
      ['end the gap', FIRST],
      ['theft', MACHINE],
      ['revoke', FIRST],
      ['revoke', SECOND],
    ],
  ],
  'the restore forgets what a thief read through a second enrollment': [
    [SECOND_MEMBER, ['theft', MACHINE], ['revoke', FIRST], ['replacement', INCIDENT]],
    [['thief reads', SECOND]],
    [
      ['thief reboots', SECOND],
      ['mount', 'machine2/user3'],
      ['end the gap', 'machine2/user3'],
      ['theft', 'machine2'],
      ['revoke', 'machine2/user3'],
    ],
  ],
  'a second enrollment is overlooked, comes back, and is lost again': [
    [
      SECOND_MEMBER,
      ['theft', MACHINE],
      ['revoke', FIRST],
      ['thief reads', SECOND],
      ['thief confirms', SECOND],
      ['return', MACHINE],
      ['theft', MACHINE],
      ['revoke', SECOND],
    ],
  ],
  "a second enrollment's companion serves the thief": [
    [
      SECOND_MEMBER,
      ['pair', SECOND],
      ['theft', MACHINE],
      ['thief asks the companion', SECOND],
      ['revoke', FIRST],
      ['revoke', SECOND],
      ['vouch', INCIDENT],
    ],
  ],
};
