# yaml-language-server: $schema=../../../schema/policy.schema.json
#
# Tasmota energy meters in a block of flats. A meter's topic is its tenant's
# name, it logs in as NAME-meter, and it reports every 10 seconds (TelePeriod 10).
# Power at that rate shows when someone is home and what they do, so each reader
# gets only what its purpose needs.
version: 1

requesters:
  alice: {}
  bob: {}
  utility: {kind: application, purposes: [billing]}
  grid: {kind: application, purposes: [forecast]}
  study: {kind: application, purposes: [research]}
  caretaker: {attributes: {role: caretaker}}

entities:
  meter:
    topics: ["tele/{tenant}/SENSOR"]
    owner: "{tenant}"
    things: ["{tenant}-meter"]
    data: energy
  status:
    topics: ["tele/{tenant}/LWT"]
    owner: "{tenant}"
    things: ["{tenant}-meter"]
    data: availability
  control:
    topics: ["tele/{tenant}/#", "stat/{tenant}/#", "cmnd/{tenant}/#"]
    owner: "{tenant}"
    things: ["{tenant}-meter"]
  discovery: # by MAC address, so the topic does not say whose it is
    topics: ["tasmota/discovery/+/config", "tasmota/discovery/+/sensors"]
    owner: null

policies:
  announce:
    description: Meters announce themselves. That includes readings, so no one may read it.
    entities: [discovery]
    access: [write]
    when: requester.name endsWith "-meter"

  billing:
    description: The utility reads the counter once a day.
    data: [energy]
    purposes: [billing]
    constraints:
      - keep: [Time, ENERGY.Total]
      - round: {field: ENERGY.Total, step: 1}
      - time: {field: Time, step: 1d}
      - throttle: {every: 1d}

  load_forecast:
    description: The grid operator gets each phase's mean power for a quarter of an hour.
    data: [energy]
    purposes: [forecast]
    constraints:
      - keep: [ENERGY.Power]
      - average:
          field: "ENERGY.Power.*" # a single-phase meter needs ENERGY.Power
          window: 15m
          min_samples: 85 # of 90, or the first mean after a start would be of two readings
      - round: {field: "ENERGY.Power.*", step: 50}
      - throttle: {every: 15m} # consecutive means would give the readings away

  consumption_study:
    description: Research gets the daily use, blurred and under a pseudonym.
    data: [energy]
    purposes: [research]
    constraints:
      - keep: [ENERGY.Yesterday]
      - noise: {field: ENERGY.Yesterday, scale: 0.5}
      - throttle: {every: 1d} # many draws on one value would average out
      - pseudonymize: {topic: tenant}

  maintenance:
    description: The caretaker sees which meters are offline.
    data: [availability]
    when: requester.role == "caretaker"

tests:
  - name: the utility gets the counter
    requester: utility
    topic: tele/alice/SENSOR
    payload: &report
      Time: "2026-03-01T18:42:07"
      ENERGY:
        Total: 1834.627
        Yesterday: 7.214
        Today: 5.902
        Power: [1843, 62, 0]
        Voltage: [231, 229, 232]
    expect:
      decision: constrained
      payload: {Time: "2026-03-01T00:00:00", ENERGY: {Total: 1835}}

  - name: also from old firmware, which quotes its numbers
    requester: utility
    topic: tele/bob/SENSOR
    payload: {Time: "2026-03-01T18:42:07", ENERGY: {Total: "412.380", Power: "95"}}
    expect:
      decision: constrained
      payload: {Time: "2026-03-01T00:00:00", ENERGY: {Total: "412"}}

  - name: a failed reading is withheld
    requester: utility
    topic: tele/bob/SENSOR
    payload: '{"Time":"2026-03-01T18:42:07","ENERGY":{"Total":nan}}'
    expect: {decision: denied}

  - name: the grid operator gets rounded power
    requester: grid
    topic: tele/alice/SENSOR
    payload: *report
    expect: {decision: constrained, payload: {ENERGY: {Power: [1850, 50, 0]}}}

  - name: research gets a blurred figure
    requester: study
    topic: tele/alice/SENSOR
    payload: *report
    expect: {decision: constrained, policy: consumption_study}

  - name: the caretaker sees a meter go offline
    requester: caretaker
    topic: tele/alice/LWT
    payload: Offline
    expect: {decision: granted}

  - name: a neighbour cannot switch the power off
    requester: bob
    access: write
    topic: cmnd/alice/POWER
    payload: "OFF"
    expect: {decision: denied}

  - name: nor learn of a meter by its announcement
    requester: bob
    topic: tasmota/discovery/A4CF12D7E5B0/sensors
    expect: {decision: denied}

  - {name: a meter sends INFO1, requester: alice-meter, access: write, topic: tele/alice/INFO1, expect: {decision: granted}}
  - {name: a meter sends INFO3, requester: alice-meter, access: write, topic: tele/alice/INFO3, expect: {decision: granted}}
  - {name: a meter sends STATE, requester: alice-meter, access: write, topic: tele/alice/STATE, expect: {decision: granted}}
  - {name: a meter sends LWT, requester: alice-meter, access: write, topic: tele/alice/LWT, expect: {decision: granted}}
  - {name: a meter sends RESULT, requester: alice-meter, access: write, topic: stat/alice/RESULT, expect: {decision: granted}}
  - {name: a meter sends POWER, requester: alice-meter, access: write, topic: cmnd/alice/POWER, expect: {decision: granted}}
  - {name: a meter sends config, requester: alice-meter, access: write, topic: tasmota/discovery/A4CF12D7E5B0/config, expect: {decision: granted}}
  - {name: a meter sends sensors, requester: alice-meter, access: write, topic: tasmota/discovery/A4CF12D7E5B0/sensors, expect: {decision: granted}}
