# yaml-language-server: $schema=../../../schema/policy.schema.json
#
# The MBP IoT platform in a shared office. MBP addresses a component by its id,
# so each has an entity that names its owner. Values often come as strings, and
# stay strings.
version: 1

requesters:
  alice: {}
  office-pi: {kind: thing}
  mbp: {kind: application, purposes: [automation]}
  facilities: {attributes: {role: facilities}}
  study: {kind: application, purposes: [research]}

entities:
  desk_temperature:
    topics: ["sensor/5f3a9c01e4b0a1d2c3b4a501"]
    owner: alice
    things: [office-pi]
    data: temperature
  desk_motion:
    topics: ["sensor/5f3a9c01e4b0a1d2c3b4a502"]
    owner: alice
    things: [office-pi]
    data: presence
    max_age: 10m
  desk_heater:
    topics: ["action/5f3a9c01e4b0a1d2c3b4a503/{action}"]
    owner: alice
    things: [office-pi]
    data: heating

policies:
  rules_read:
    description: MBP's rule engine reads the temperature.
    data: [temperature]
    purposes: [automation]

  rules_act:
    description: It may run the heater only while someone is at the desk.
    data: [heating]
    access: [write]
    purposes: [automation]
    when:
      # MQTT 5 tells a writer of a refusal, so MBP can find out whether someone is there.
      - topic.action == "stop" or sensor("sensor/5f3a9c01e4b0a1d2c3b4a502").value > 0
      - not message.retain # or the heater would start again later, at an empty desk

  facilities:
    description: Facilities see plausible temperatures, to half a degree, on working days.
    data: [temperature]
    when:
      - requester.role == "facilities"
      - time.weekday not in ["sat", "sun"]
    constraints:
      - keep: [component, id, value]
      - range: {field: value, min: -20, max: 60}
      - round: {field: value, step: 0.5}

  comfort_study:
    description: Research learns whether a desk is cold or warm.
    data: [temperature]
    purposes: [research]
    constraints:
      - keep: [value]
      - bucket: {field: value, bounds: [19, 24], labels: [cold, comfortable, warm]}

tests:
  - name: facilities get a rounded value, still as a string
    requester: facilities
    at: 2026-03-02T10:00:00+01:00
    topic: sensor/5f3a9c01e4b0a1d2c3b4a501
    payload: &reading {component: SENSOR, id: 5f3a9c01e4b0a1d2c3b4a501, value: "20.687500"}
    expect:
      decision: constrained
      payload: {component: SENSOR, id: 5f3a9c01e4b0a1d2c3b4a501, value: "20.5"}

  - name: but not on Sunday
    requester: facilities
    at: 2026-03-01T10:00:00+01:00
    topic: sensor/5f3a9c01e4b0a1d2c3b4a501
    payload: *reading
    expect: {decision: denied}

  - name: research gets a class
    requester: study
    topic: sensor/5f3a9c01e4b0a1d2c3b4a501
    payload: *reading
    expect: {decision: constrained, payload: {value: comfortable}}

  - name: the platform cannot read the motion sensor
    requester: mbp
    topic: sensor/5f3a9c01e4b0a1d2c3b4a502
    payload: {component: SENSOR, id: 5f3a9c01e4b0a1d2c3b4a502, value: "1.000000"}
    expect: {decision: denied}

  - name: a rule heats an occupied desk
    requester: mbp
    access: write
    topic: action/5f3a9c01e4b0a1d2c3b4a503/start
    sensors: {sensor/5f3a9c01e4b0a1d2c3b4a502: {value: "1.000000"}}
    expect: {decision: granted, policy: rules_act}

  - name: but not with a command that stays
    requester: mbp
    access: write
    topic: action/5f3a9c01e4b0a1d2c3b4a503/start
    retain: true
    sensors: {sensor/5f3a9c01e4b0a1d2c3b4a502: {value: "1.000000"}}
    expect: {decision: denied}

  - name: nor one whose sensor is silent
    requester: mbp
    access: write
    topic: action/5f3a9c01e4b0a1d2c3b4a503/start
    expect: {decision: denied}
