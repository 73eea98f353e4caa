-- Results that go out to the hospital's systems.

CREATE TABLE destinations (
    name TEXT PRIMARY KEY,
    after_result BIGINT NOT NULL
);

CREATE TABLE outgoing_marks (
    destination TEXT NOT NULL,
    baby_id BIGINT NOT NULL,
    due_s DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (baby_id, destination)
);

CREATE INDEX outgoing_marks_by_time ON outgoing_marks (destination, due_s);

CREATE TABLE outgoing (
    id $SERIAL,
    destination TEXT NOT NULL,
    device TEXT NOT NULL,
    test_id TEXT NOT NULL,
    patient TEXT NOT NULL,
    state TEXT NOT NULL,
    report TEXT NOT NULL,
    queued_s DOUBLE PRECISION NOT NULL,
    next_s DOUBLE PRECISION,
    control_id TEXT,
    message TEXT,
    tries INTEGER NOT NULL,
    refusals INTEGER NOT NULL,
    words TEXT,
    answered_s DOUBLE PRECISION
);

CREATE INDEX outgoing_by_state ON outgoing (destination, state, next_s);

CREATE INDEX outgoing_by_test ON outgoing (test_id, destination, state);

CREATE INDEX outgoing_by_patient ON outgoing (patient, destination, state);
