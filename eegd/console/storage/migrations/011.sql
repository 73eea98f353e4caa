-- The hospital's feed: what it has told of each baby, and the messages that could not be taken.

ALTER TABLE babies ADD COLUMN discharged TEXT;
ALTER TABLE babies ADD COLUMN left_unscreened TEXT;
ALTER TABLE babies ADD COLUMN merged_into TEXT;
CREATE INDEX entries_by_kept ON entries (kept_patient);

CREATE TABLE admissions (
    baby_id BIGINT PRIMARY KEY,
    told TEXT NOT NULL
);

CREATE TABLE feed_seen (
    digest TEXT PRIMARY KEY,
    heard_s DOUBLE PRECISION NOT NULL
);

CREATE INDEX feed_seen_by_time ON feed_seen (heard_s);

CREATE TABLE feed_waiting (
    digest TEXT PRIMARY KEY,
    heard_s DOUBLE PRECISION NOT NULL,
    sender TEXT NOT NULL,
    control_id TEXT NOT NULL,
    problem TEXT NOT NULL,
    content TEXT,
    codec TEXT NOT NULL
);

CREATE TABLE feed_heard (
    outcome TEXT PRIMARY KEY,
    messages BIGINT NOT NULL,
    last_s DOUBLE PRECISION NOT NULL
);
