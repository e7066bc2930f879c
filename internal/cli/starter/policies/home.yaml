# yaml-language-server: $schema=../schema/policy.schema.json
#
# Nothing is shared until a policy says so. Change this file to fit your
# topics; "mqttguard check" validates it and runs the tests at its end.
version: 1

# What is known about those who log in. Users need not be listed here to own topics.
requesters:
  alice: {}
  bob:
    attributes: {family_of: [alice]}

# Who owns which topics. Owners read and write their own in full.
# A topic that belongs to no entity is closed to everyone.
entities:
  home:
    topics: ["home/{user}/#"]
    owner: "{user}"
    things: ["{user}-sensor"] # devices with their own logins
  position:
    topics: ["owntracks/{user}/+"]
    owner: "{user}"
    data: location
  phone: # all else that OwnTracks sends: arrivals, saved places, settings
    topics: ["owntracks/{user}/#"]
    owner: "{user}"

# Who else gets what, and how precisely.
policies:
  family:
    description: Family sees the neighbourhood, not the street.
    data: [location]
    when: entity.owner in requester.family_of
    constraints:
      - keep: [_type, lat, lon, tst]
      - location: {meters: 1000}

# The broker neither starts nor reloads while a test fails. These test only what
# must stay closed: a test that expects a grant also stops you from revoking it.
tests:
  - name: a stranger gets no position
    requester: eve
    topic: owntracks/alice/phone
    expect: {decision: denied}
  - name: family learns of no arrivals
    requester: bob
    topic: owntracks/alice/phone/event
    payload: {_type: transition, lat: 48.7451, lon: 9.1066}
    expect: {decision: denied}
  - name: nor of saved places
    requester: bob
    topic: owntracks/alice/phone/waypoint
    payload: {_type: waypoint, lat: 48.7451, lon: 9.1066}
    expect: {decision: denied}
  - name: the home stays private
    requester: bob
    topic: home/alice/door
    expect: {decision: denied}
