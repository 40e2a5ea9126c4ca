//! OLSRv2's link metric, its 12-bit form and its TLV (RFC 7181 sections 6 and 13.3.2).

use crate::rfc5444::{Attribute, Invalid, Type, octets, set_once};

/// The TLV's type. Its extension is LINK_METRIC_TYPE.
pub(crate) const LINK_METRIC: u8 = 7;

/// The metric of one link, which is always a value that 12 bits can represent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Metric(u16);

impl Metric {
    pub(crate) const MINIMUM: Self = Self(0);
    pub(crate) const MAXIMUM: Self = Self(0xfff);

    /// The least metric that is no less than `value`, or else the greatest.
    pub(crate) fn at_least(value: u32) -> Self {
        let value = value.clamp(Self::MINIMUM.get(), Self::MAXIMUM.get()) + 256;
        let exponent = value.next_power_of_two().ilog2() - 9;
        Self((exponent << 8 | (value.div_ceil(1 << exponent) - 257)) as u16)
    }

    pub(crate) fn get(self) -> u32 {
        ((257 + u32::from(self.0 & 0xff)) << (self.0 >> 8)) - 256
    }
}

/// The metrics that a message gives one address, as its sender sees them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Metrics {
    pub link_in: Option<Metric>,
    pub link_out: Option<Metric>,
    pub neighbour_in: Option<Metric>,
    pub neighbour_out: Option<Metric>,
}

impl Metrics {
    fn by_flag(&mut self) -> [(u16, &mut Option<Metric>); 4] {
        [
            (0x1000, &mut self.neighbour_out),
            (0x2000, &mut self.neighbour_in),
            (0x4000, &mut self.link_out),
            (0x8000, &mut self.link_in),
        ]
    }

    pub(crate) fn read(&mut self, value: &[u8]) -> Result<(), Invalid> {
        let bits = u16::from_be_bytes(octets(value));
        let mut named = self.by_flag().into_iter().filter(|(flag, _)| bits & flag != 0);
        named.try_for_each(|(_, slot)| set_once(slot, Metric(bits & 0xfff)))
    }

    /// Adds one attribute for each distinct value.
    pub(crate) fn write(mut self, metric_type: u8, attributes: &mut Vec<Attribute>) {
        while let Some(metric) = self.neighbour_out.or(self.neighbour_in).or(self.link_out).or(self.link_in) {
            let same = self
                .by_flag()
                .into_iter()
                .filter_map(|(flag, slot)| slot.take_if(|m| *m == metric).and(Some(flag)));
            let bits = same.sum::<u16>() | metric.0;
            attributes.push(Attribute::new(Type(LINK_METRIC, metric_type), &bits.to_be_bytes()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_rounds_up_to_the_next_that_twelve_bits_hold() {
        assert_eq!((Metric::MINIMUM.get(), Metric::MAXIMUM.get()), (1, 16_776_960));
        assert_eq!([0, u32::MAX].map(Metric::at_least), [Metric::MINIMUM, Metric::MAXIMUM]);
        for bits in 0..0xfff {
            let value = Metric(bits).get();
            assert_eq!([value, value + 1].map(Metric::at_least), [Metric(bits), Metric(bits + 1)]);
        }
    }

    #[test]
    fn one_kind_and_direction_has_one_value() {
        let mut metrics = Metrics::default();
        assert_eq!(
            (metrics.read(&[0xa0, 9]), metrics.read(&[0x90, 9]), metrics.read(&[0x0f, 0xff])),
            (Ok(()), Ok(()), Ok(()))
        );
        assert_eq!((metrics.link_in, metrics.link_out), (Some(Metric::at_least(10)), None));
        assert!(metrics.read(&[0x20, 8]).is_err());
    }
}
