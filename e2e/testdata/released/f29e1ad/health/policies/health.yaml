# yaml-language-server: $schema=../../../schema/policy.schema.json
# A patient's watch and phone publish. Nothing is shared but what stands here.
version: 1

requesters:
  alice: {}
  alice-watch: {kind: thing}
  alice-phone: {kind: thing}
  bob: {attributes: {family_of: [alice]}}
  carol: {attributes: {doctor_of: [alice]}, purposes: [care]}
  study: {kind: application, purposes: [research]}
  eve: {}               # can log in, and that is all
  ops: {admin: true}    # runs the console, and gets no one's data by that

entities:
  heart:
    topics: ["health/{user}/heart"]
    owner: "{user}"
    things: ["{user}-watch"]
    data: heart_rate
    max_age: 10m
  position:
    topics: ["owntracks/{user}/+"]
    owner: "{user}"
    things: ["{user}-phone"]
    data: location

situations:
  emergency:
    when: sensor("health/{user}/heart").bpm > 150
    # Short enough to watch. In real life, try 10s and 15m.
    for: 1500ms         # one stray reading starts nothing
    hold: 1500ms        # and one good reading ends nothing

policies:
  emergency_access:
    description: In an emergency, the doctor sees exact values.
    priority: 100
    data: [heart_rate, location]
    purposes: [care]
    when:
      - entity.owner in requester.doctor_of
      - situation.emergency

  family_location:
    description: Family sees the neighbourhood, not the street.
    data: [location]
    when: entity.owner in requester.family_of
    constraints:
      - keep: [_type, lat, lon, tst]
      - location: {meters: 1000}

  family_heart:
    description: Family sees whether the heart rate is low, normal or high.
    data: [heart_rate]
    when: entity.owner in requester.family_of
    constraints:
      - keep: [bpm]
      - bucket: {field: bpm, bounds: [50, 100], labels: [low, normal, high]}

  heart_study:
    description: Research gets rounded heart rates under a pseudonym.
    data: [heart_rate]
    purposes: [research]
    constraints:
      - keep: [bpm]
      - round: {field: bpm, step: 10}
      - pseudonymize: {topic: user}

tests:
  - name: the doctor finds her patient in an emergency
    requester: carol
    topic: owntracks/alice/phone
    payload: {lat: 48.7451, lon: 9.1066}
    situations: {emergency: true}
    expect: {decision: granted, policy: emergency_access}
  - name: and at no other time
    requester: carol
    topic: owntracks/alice/phone
    payload: {lat: 48.7451, lon: 9.1066}
    situations: {emergency: false}
    expect: {decision: denied}
  - name: eve gets nothing
    requester: eve
    topic: health/alice/heart
    payload: {bpm: 171.2}
    situations: {emergency: true}
    expect: {decision: denied}
  - name: research never gets a position
    requester: study
    topic: owntracks/alice/phone
    payload: {lat: 48.7451, lon: 9.1066}
    expect: {decision: denied}
