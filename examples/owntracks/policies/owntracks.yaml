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
  arrivals:
    topics: ["owntracks/{user}/{device}/event"]
    owner: "{user}"
    data: arrivals
  phone: # all else: saved places, status, steps, commands, and a dump with the password. No policy shares it
    topics: ["owntracks/{user}/#"]
    owner: "{user}"

policies:
  partner:
    description: A partner sees positions and arrivals as they are.
    priority: 10
    data: [location, arrivals]
    when: entity.owner in requester.partner_of

  friends:
    description: Friends see the neighbourhood.
    data: [location]
    when: entity.owner in requester.friend_of
    constraints:
      - keep: [_type, tid, lat, lon, tst] # SSID, inregions and alt would give the place away
      - location: {meters: 1000, optional: true} # the will has no position
      - time: {field: tst, step: 15m} # a friend who is online still sees when it arrives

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
  - name: a partner sees the exact position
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

  - name: a partner does
    requester: bob
    topic: owntracks/alice/phone/event
    expect: {decision: granted, policy: partner}

  - name: not even a partner reads saved places
    requester: bob
    topic: owntracks/alice/phone/waypoints
    expect: {decision: denied}

  - name: or the settings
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

  - {name: the phone sends event, requester: alice, access: write, topic: owntracks/alice/phone/event, expect: {decision: granted}}
  - {name: the phone sends waypoint, requester: alice, access: write, topic: owntracks/alice/phone/waypoint, expect: {decision: granted}}
  - {name: the phone sends waypoints, requester: alice, access: write, topic: owntracks/alice/phone/waypoints, expect: {decision: granted}}
  - {name: the phone sends info, requester: alice, access: write, topic: owntracks/alice/phone/info, expect: {decision: granted}}
  - {name: the phone sends status, requester: alice, access: write, topic: owntracks/alice/phone/status, expect: {decision: granted}}
  - {name: the phone sends step, requester: alice, access: write, topic: owntracks/alice/phone/step, expect: {decision: granted}}
  - {name: the phone sends dump, requester: alice, access: write, topic: owntracks/alice/phone/dump, expect: {decision: granted}}
