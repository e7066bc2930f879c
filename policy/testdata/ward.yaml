version: 1

requesters:
  alice: {attributes: {ward: 3}}
  bob: {attributes: {family_of: [alice, zoë]}}
  doc: {attributes: {role: doctor, ward: 3}, purposes: [care]}
  study: {kind: application, purposes: [research/cardiology]}
  ops: {admin: true}

entities:
  heart:
    topics: ["health/{user}/heart"]
    owner: "{user}"
    things: ["{user}-watch"]
    data: heart_rate
    attributes: {ward: 3, site: {lat: 48.745, lon: 9.106}}
    max_age: 10m
    history: true
    format: json
  position:
    topics: ["owntracks/{user}/+"]
    owner: "{user}"
    data: location
  weather:
    topics: ["weather/#"]
    owner: null

situations:
  emergency:
    when: mean(sensor("health/{user}/heart").bpm, "1m") > 150
    for: 10s
    hold: 15m

policies:
  care_in_emergency:
    priority: 100
    data: [location, heart_rate]
    purposes: [care]
    when:
      - requester.role == "doctor"
      - situation.emergency
  relatives:
    description: Relatives see the district.
    entities: [position]
    topics: ["owntracks/+/phone"]
    when: entity.owner in requester.family_of
    constraints:
      - keep: [lat, lon, tst]
      - location: {meters: 1000}
  nights:
    effect: deny
    priority: 50
    data: [location]
    access: [read]
    when: time.clock >= "23:00" or time.clock < "06:00"

derivations:
  - {from: [location], reveals: presence}

tests:
  - name: the doctor finds a patient
    requester: doc
    topic: owntracks/alice/phone
    at: 2026-03-01T12:00:00+01:00
    payload: {lon: 9.10, lat: 48.7451}
    situations: {emergency: true}
    expect: {decision: granted, policy: care_in_emergency}
