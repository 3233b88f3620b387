"""Every estimator's error over the scope, and how the last retuning changed it."""

import math
import time
from collections.abc import Mapping
from functools import partial

from PyQt6.QtCore import QSize, Qt
from PyQt6.QtGui import QColor, QResizeEvent
from PyQt6.QtWidgets import (
    QApplication,
    QFrame,
    QHeaderView,
    QSizePolicy,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
)

from app.kit.panel import Context, Frame
from app.kit.widgets import format_reading, plain_label, plain_tip
from app.panels.base.analysis_panel import AnalysisPanel
from app.session.jobs import Check
from app.session.session import Session
from fusion.errors import InputError
from fusion.scoring.reference import SHAPING, Reference, build_reference
from fusion.scoring.scores import Score, Scores, score_columns

_HEADINGS = ("", "RMS °", "change", "worst °", "lag ms", "outside")
_CHANGE = _HEADINGS.index("change")
_LIVE_REST_S = 0.5
_LEAD_S = 30.0  # Of live samples around the range, for a smoothed reference to settle in.
_GESTURE_PAUSE_S = 0.6
_LEAST_CHANGE = 0.001


class _Scorer:
    """Runs on the job's thread. It keeps what a drag leaves alone: the reference, and the other scores."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._reference: tuple[object, Reference] | None = None
        self._kept: dict[str, tuple[object, Scores]] = {}

    def score(
        self, basis: object, parameters: Mapping[str, object], span: tuple[float, float], check: Check
    ) -> Scores:
        session, history = self._session, self._session.history
        reach = (-math.inf, math.inf) if session.source.log else (span[0] - _LEAD_S, span[1] + _LEAD_S)
        basis = (basis, reach)
        if self._reference is None or self._reference[0] != basis:
            self._reference = (basis, build_reference(session.source.samples(*reach).streams, parameters))
        reference = self._reference[1]
        scores: dict[str, Score] = {}
        sentences = [reference.description]
        for name, measure in session.registry.measures.items():
            check()
            columns = {}
            with history.lock:
                revision = history.revision(measure.columns[0])[0]
                key = (basis, span, revision)
                if revision < 0:
                    continue
                if name not in self._kept or self._kept[name][0] != key:
                    envelope = session.registry.outputs[measure.columns[0]].envelope
                    flags = (
                        [envelope.column] if envelope and history.revision(envelope.column)[0] >= 0 else []
                    )
                    for column in (*measure.columns, *flags):
                        columns["t"], columns[column] = history.series(column, span[0] - 1.0, span[1] + 1.0)
            if columns:
                self._kept[name] = (
                    key,
                    score_columns(session.registry, reference, columns, *span, names=[name]),
                )
            scores |= self._kept[name][1]
            sentences.append(self._kept[name][1].reference)
        if not scores:
            lack = "No estimate has a reference in this range." if reference.tracks else reference.description
            raise InputError(f"{lack} Scores need IMU, attitude or air data.")
        return Scores(scores, max(sentences, key=len), *span)


def _change(score: Score, before: Score | None) -> str:
    ratio = score.rms_deg / before.rms_deg if before and before.rms_deg else 1.0
    if abs(ratio - 1.0) < _LEAST_CHANGE:
        return ""
    percent = 100.0 * abs(ratio - 1.0)
    size = f"×{ratio:.0f}" if ratio >= 10.0 else f"{percent:.{int(percent < 10.0)}f}%"
    return f"{'▼' if ratio < 1.0 else '▲'} {size}"


class ScoresPanel(AnalysisPanel[Scores]):
    name = "scores"
    title = "Scores"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.rows: dict[str, QTreeWidgetItem] = {}
        self._scorer = _Scorer(context.session)
        self._parameters: Mapping[str, object] = context.session.parameters
        self._before: Scores | None = None
        self._retuned_s: float | None = None  # When the gesture in progress last moved a parameter.
        self._drawn: object = None
        self._changed: list[str] = []
        self.table = QTreeWidget()
        self.table.setHeaderLabels(_HEADINGS)
        self.table.setRootIsDecorated(False)
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # Labels differ at their ends.
        self.table.setFrameShape(QFrame.Shape.NoFrame)
        self.table.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
        self.table.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.table.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.table.setMinimumHeight(4 * self.fontMetrics().height())
        header, headings = self.table.header(), self.table.headerItem()
        assert header is not None and headings is not None
        header.setStretchLastSection(False)
        header.setStyleSheet("QHeaderView::section { border: none; padding: 1px 3px; }")
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        for column, widest in enumerate(("000.00", "▼ 000%", "worst °", "lag ms", "outside"), 1):
            header.resizeSection(column, self.fontMetrics().horizontalAdvance(widest) + 9)
            headings.setTextAlignment(column, Qt.AlignmentFlag.AlignRight)
        tip = "How the last retuning changed the RMS over the same range. ▼ is better, and ▲ is worse."
        headings.setToolTip(_CHANGE, plain_tip(f"{tip} On a live link, pause or select a range to compare."))
        self.note = plain_label(muted=True, wrap=True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 2, 4, 3)
        layout.setSpacing(2)
        layout.addWidget(self.table, 1)
        layout.addWidget(self.note)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        """In a narrow panel the worst errors give way, so that the names can be read."""
        wide_enough = self.width() >= self.fontMetrics().horizontalAdvance("attitude heading") + 320
        self.table.setColumnHidden(_HEADINGS.index("worst °"), not wide_enough)

    def refresh(self, frame: Frame) -> None:
        session = self.context.session
        if frame.parameters != self._parameters:
            if self._retuned_s is None:
                self._before = self.result
            self._parameters, self._retuned_s = frame.parameters, time.monotonic()
        if self.collect(frame):
            span = self.scored_range(frame)
            shaping = [
                value
                for name, value in frame.parameters.items()
                if name.startswith("sensor.") or name in SHAPING
            ]
            basis = (session.source.number, shaping)
            work = partial(self._scorer.score, basis, frame.parameters, span)
            choices = (
                basis,
                self.revisions(each.columns[0] for each in session.registry.measures.values()),
                frame.selection,
            )
            self.job.follow(choices, span, _LIVE_REST_S * session.source.is_live, work)
        if self._retuned_s is not None and time.monotonic() - self._retuned_s > _GESTURE_PAUSE_S:
            held = QApplication.mouseButtons() != Qt.MouseButton.NoButton
            if not held and session.status.progress is None:
                self._retuned_s = None
        if (drawn := (id(self.result), self.result, self.problem, self.context.theme)) != self._drawn:
            self._drawn = drawn
            self._show(self.result)

    def give_up(self, problem: str) -> None:
        super().give_up(problem)
        self._before = None

    def _show(self, scores: Scores | None) -> None:
        self.table.setVisible(scores is not None)
        self.note.setAlignment(Qt.AlignmentFlag.AlignLeft if scores else Qt.AlignmentFlag.AlignCenter)
        self.note.setText(scores.reference if scores else self.problem or "Working…")
        if scores is None:
            return
        if list(self.rows) != list(scores):
            self.table.clear()
            self.rows = {name: QTreeWidgetItem(self.table) for name in scores}
        if headings := self.table.headerItem():
            headings.setText(0, f"{scores.start_s:z.1f} to {scores.end_s:z.1f} s")
        before: Mapping[str, Score] = {}
        if self._before and (self._before.start_s, self._before.end_s) == (scores.start_s, scores.end_s):
            before = self._before
        for name, score in scores.items():
            self._show_row(self.rows[name], score, before.get(name))
        changed = [name for name, row in self.rows.items() if row.text(_CHANGE)]
        if changed and changed != self._changed:
            for name in (changed[-1], changed[0]):
                self.table.scrollToItem(self.rows[name])
        self._changed = changed

    def _show_row(self, row: QTreeWidgetItem, score: Score, before: Score | None) -> None:
        change, lag = _change(score, before), "–" if score.lag_s is None else f"{1e3 * score.lag_s:z.0f}"
        texts = (
            score.label if score.scored >= 0.995 else f"{score.label} ({score.scored:.0%})",
            format_reading(score.rms_deg),
            change,
            format_reading(score.worst_deg),
            lag,
            f"{score.outside:.0%}" if score.outside >= 0.005 else "",
        )
        tip = f"{score.label}: worst at {score.worst_at_s:.2f} s, of {score.samples:,} samples."
        if score.outside:
            tip += f" It was outside its envelope for {score.outside:.0%} of them."
        if score.scored < 0.995:
            tip += f" It gave a number for {score.scored:.0%} of the time."
        if change and before:
            tip += f" The RMS was {format_reading(before.rms_deg)}°."
        for column, text in enumerate(texts):
            row.setText(column, text)
            row.setToolTip(column, plain_tip(tip))
            if column:
                row.setTextAlignment(column, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        row.setSizeHint(0, QSize(0, self.fontMetrics().height() + 1))
        level = "good" if change.startswith("▼") else "error"
        row.setForeground(_CHANGE, QColor(self.context.theme.level_colour(level)))
