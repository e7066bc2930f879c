# yaml-language-server: $schema=../../../schema/policy.schema.json
#
# Frigate at Alice's house. A neighbour who minds the house sees that someone is
# at the door, but not who; during an alarm, a security service sees all
# pictures and events.
version: 1

requesters:
  alice: {}
  frigate: {kind: thing}
  panel: {kind: thing}
  bob: {attributes: {role: neighbour}}
  security: {kind: application, attributes: {role: guard}}

entities:
  recorder: # settings, statistics and counts
    topics: ["frigate/#"]
    owner: alice
    things: [frigate]
  snapshots:
    topics: ["frigate/{camera}/{object}/snapshot"]
    owner: alice
    things: [frigate]
    data: picture
    format: binary
  events:
    topics: ["frigate/events"]
    owner: alice
    things: [frigate]
    data: detection
  details: # alerts, and the faces and number plates that were recognised
    topics: ["frigate/reviews", "frigate/tracked_object_update"]
    owner: alice
    things: [frigate]
    data: recognition
  alarm_panel:
    topics: ["alarm/state"]
    owner: alice
    things: [panel]

situations:
  alarm:
    when: sensor("alarm/state") == "triggered"
    hold: 10m

policies:
  alarm_response:
    description: During an alarm, the security service sees all pictures and events.
    data: [picture, detection, recognition]
    when:
      - requester.role == "guard"
      - situation.alarm

  door_pictures:
    description: The neighbour gets a thumbnail of the door, too small for a face.
    data: [picture]
    when:
      - requester.role == "neighbour"
      - topic.camera == "door"
    constraints:
      - throttle: {every: 30s} # first, so that withheld pictures are not scaled
      - image: {width: 32}

  door_events:
    description: The neighbour learns what is at the door, but no name or number plate.
    data: [detection]
    when:
      - requester.role == "neighbour"
      - payload.after.camera == "door"
    constraints:
      - keep: [type, after.camera, after.label, after.start_time]
      - time: {field: after.start_time, step: 1m}

tests:
  - name: the neighbour learns of a person, not of who it is
    requester: bob
    topic: frigate/events
    payload:
      type: new
      before: {camera: door, label: person, sub_label: null}
      after: {camera: door, label: person, sub_label: [Carol, 0.93], box: [412, 88, 590, 470], start_time: 1772367299.482}
    expect:
      decision: constrained
      payload: {type: new, after: {camera: door, label: person, start_time: 1772367240}}

  - name: and nothing about the garden
    requester: bob
    topic: frigate/events
    payload: {type: new, after: {camera: garden, label: person, start_time: 1772367299.482}}
    expect: {decision: denied}

  - name: or about a face that was recognised later
    requester: bob
    topic: frigate/tracked_object_update
    payload: {type: face, camera: door, name: Carol}
    expect: {decision: denied}

  - name: a snapshot that cannot be scaled down is withheld
    requester: bob
    topic: frigate/door/person/snapshot
    payload: not a picture
    expect: {decision: denied, policy: door_pictures}

  - name: the security service sees the garden during an alarm
    requester: security
    topic: frigate/garden/person/snapshot
    sensors: {alarm/state: triggered}
    expect: {decision: granted, policy: alarm_response}

  - name: and its alerts
    requester: security
    topic: frigate/reviews
    sensors: {alarm/state: triggered}
    expect: {decision: granted, policy: alarm_response}

  - name: and not otherwise
    requester: security
    topic: frigate/garden/person/snapshot
    sensors: {alarm/state: armed_away}
    expect: {decision: denied}

  - name: the neighbour cannot turn detection off
    requester: bob
    access: write
    topic: frigate/door/detect/set
    payload: "OFF"
    expect: {decision: denied}

  - {name: Frigate sends available, requester: frigate, access: write, topic: frigate/available, expect: {decision: granted}}
  - {name: Frigate sends stats, requester: frigate, access: write, topic: frigate/stats, expect: {decision: granted}}
  - {name: Frigate sends reviews, requester: frigate, access: write, topic: frigate/reviews, expect: {decision: granted}}
  - {name: Frigate sends tracked_object_update, requester: frigate, access: write, topic: frigate/tracked_object_update, expect: {decision: granted}}
  - {name: Frigate sends door/person, requester: frigate, access: write, topic: frigate/door/person, expect: {decision: granted}}
  - {name: Frigate sends door/motion, requester: frigate, access: write, topic: frigate/door/motion, expect: {decision: granted}}
  - {name: Frigate sends door/detect/state, requester: frigate, access: write, topic: frigate/door/detect/state, expect: {decision: granted}}
  - {name: Frigate sends door/person/snapshot, requester: frigate, access: write, topic: frigate/door/person/snapshot, expect: {decision: granted}}
