# yaml-language-server: $schema=../../../schema/policy.schema.json
#
# OwnTracks for a family. Each phone logs in under its user's name. Partners see
# each other exactly, friends see the neighbourhood, and a traffic study gets
# coarse positions under pseudonyms.
version: 1

requesters:
  alice: {attributes: {partner_of: [bob]}}
  bob: {attributes: {partner_of: [alice]}}
  carol: {attributes: {friend_of: [alice]}}
  study: {kind: application, purposes: [research]}

entities:
  position:
    topics: ["owntracks/{user}/{device}"]
    owner: "{user}"
    data: location
  regions:
    topics: ["owntracks/{user}/{device}/event", "owntracks/{user}/{device}/waypoints"]
    owner: "{user}"
    data: regions
  settings: # a dump holds the phone's password, so no policy shares this
    topics: ["owntracks/{user}/{device}/dump", "owntracks/{user}/{device}/cmd"]
    owner: "{user}"

policies:
  partner:
    description: A partner sees positions and arrivals as they are.
    priority: 10
    data: [location, regions]
    when: entity.owner in requester.partner_of

  friends:
    description: Friends see the neighbourhood, to the quarter of an hour.
    data: [location]
    when: entity.owner in requester.friend_of
    constraints:
      - keep: [_type, tid, lat, lon, tst] # SSID, inregions and alt would give the place away
      - location: {meters: 1000, optional: true} # the will has no position
      - time: {field: tst, step: 15m}

  traffic_study:
    description: The study gets a position every five minutes, but none near the clinic.
    data: [location]
    purposes: [research]
    constraints:
      - zone: {lat: 48.7935, lon: 9.1770, meters: 400}
      - throttle: {every: 5m}
      - keep: [lat, lon]
      - location: {meters: 2000}
      - pseudonymize: {topic: [user, device]}

tests:
  - name: a partner sees everything
    requester: bob
    topic: owntracks/alice/phone
    payload: &report
      _type: location
      tid: al
      lat: 48.7451
      lon: 9.1066
      alt: 447
      batt: 81
      SSID: Library
      inregions: [campus]
      tst: 1772367299
    expect: {decision: granted, policy: partner}

  - name: a friend sees the neighbourhood
    requester: carol
    topic: owntracks/alice/phone
    payload: *report
    expect:
      decision: constrained
      payload: {_type: location, tid: al, lat: 48.74344, lon: 9.11013, tst: 1772366400}

  - name: a friend learns that the phone went offline
    requester: carol
    topic: owntracks/alice/phone
    payload: {_type: lwt, tst: 1772367299}
    expect: {decision: constrained, payload: {_type: lwt, tst: 1772366400}}

  - name: a friend sees no arrivals
    requester: carol
    topic: owntracks/alice/phone/event
    payload: {_type: transition, event: enter, desc: home}
    expect: {decision: denied}

  - name: not even a partner reads the settings
    requester: bob
    topic: owntracks/alice/phone/dump
    expect: {decision: denied}

  - name: the study gets a position
    requester: study
    topic: owntracks/alice/phone
    payload: *report
    expect: {decision: constrained, policy: traffic_study}

  - name: but none near the clinic
    requester: study
    topic: owntracks/alice/phone
    payload: {_type: location, lat: 48.7941, lon: 9.1782, tst: 1772367299}
    expect: {decision: denied}
