# yaml-language-server: $schema=../../../schema/policy.schema.json
#
# Wristbands that send SenML packs, in JSON or CBOR. A band logs in as NAME-band.
# Constraints name records, whatever base name, time or value the band packs them with.
version: 1

requesters:
  alice: {}
  bob: {attributes: {family_of: [alice]}}
  nurse: {attributes: {role: nurse}}
  study: {kind: application, purposes: [research]}

entities:
  band:
    topics: ["bands/{user}"]
    owner: "{user}"
    things: ["{user}-band"]
    data: vitals
    format: senml

policies:
  racing_heart:
    description: The nurse gets the exact heart rate while the newest reading is above 150.
    data: [vitals]
    when:
      - requester.role == "nurse"
      - payload.hr > 150
    constraints:
      - keep: [hr]

  family:
    description: Family sees a rough heart rate and the neighbourhood.
    data: [vitals]
    when: entity.owner in requester.family_of
    constraints:
      - keep: [hr, lat, lon]
      - round: {field: hr, step: 10, optional: true}
      - location: {meters: 1000, optional: true}

  sleep_study:
    description: Research gets plausible skin temperatures, by the hour and under a pseudonym.
    data: [vitals]
    purposes: [research]
    constraints:
      - keep: [temp]
      - range: {field: temp, min: 25, max: 43}
      - time: {field: temp.t, step: 1h, optional: true}
      - set: {field: temp.n, value: temp} # the full name holds the band's address
      - pseudonymize: {topic: user}

tests:
  - name: family sees a rough heart rate, though it was sent as a base value
    requester: bob
    topic: bands/alice
    payload: [{bn: "urn:dev:mac:0024befffe804ff1:", bv: 143.7, n: hr, v: 0}]
    expect: {decision: constrained, payload: [{n: "urn:dev:mac:0024befffe804ff1:hr", v: 140}]}

  - name: and the neighbourhood, but no temperature
    requester: bob
    topic: bands/alice
    payload: &pack
      - {bn: "band7:", bt: 1772367299, n: temp, u: Cel, v: 12.5}
      - {n: temp, u: Cel, v: 33.4, t: 30}
      - {n: lat, v: 48.7451}
      - {n: lon, v: 9.1066}
    expect:
      decision: constrained
      payload: [{n: "band7:lat", v: 48.74344, t: 1772367299}, {n: "band7:lon", v: 9.11013, t: 1772367299}]

  - name: research gets the plausible temperature, without the band's name
    requester: study
    topic: bands/alice
    payload: *pack
    expect: {decision: constrained, payload: [{n: temp, u: Cel, v: 33.4, t: 1772366400}]}

  - name: the nurse sees a racing heart
    requester: nurse
    topic: bands/alice
    payload: [{n: hr, v: 171, t: 0}, {n: hr, v: 88, t: -60}, {n: temp, v: 33.4}]
    expect: {decision: constrained, payload: [{n: hr, v: 171, t: 0}, {n: hr, v: 88, t: -60}]}

  - name: but not one that has calmed down
    requester: nurse
    topic: bands/alice
    payload: [{n: hr, v: 88, t: 0}, {n: hr, v: 171, t: -60}]
    expect: {decision: denied}

  - name: what is no pack is withheld
    requester: bob
    topic: bands/alice
    payload: {hr: 143.7}
    expect: {decision: denied, policy: family}
