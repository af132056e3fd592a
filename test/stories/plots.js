// Stories that must not be left to chance. Each has what happens before a backup, before its restore, and afterwards.
// A step is its kind, who takes it, and perhaps one choice that would be left to chance.
const [FIRST, SECOND] = ['machine1/user1', 'machine1/user2'];
const [MACHINE, INCIDENT] = ['machine1', `the incident of ${FIRST}`];
const SECOND_MEMBER = ['second enrollment', FIRST, true];

export const PLOTS = {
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
